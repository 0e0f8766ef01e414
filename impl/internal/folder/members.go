package folder

import (
	"fmt"
	"strings"

	"github.com/becp/becp/internal/textfile"
)

// ReadMembers reads a members file: for each member a line with its public key
// and, if it is known, its address. Such lines are what Prepare returns.
func ReadMembers(path string) ([]Member, error) {
	text, err := readUpTo(path, maxListBytes)
	if err != nil {
		return nil, err
	}
	var c clusterReader
	number := 0
	for line := range strings.Lines(string(text)) {
		number++
		line, _, _ = strings.Cut(line, "#")
		// Files joined with cat keep the byte-order mark of each.
		words := strings.Fields(strings.TrimPrefix(line, "\ufeff"))
		if len(words) == 0 {
			continue
		}
		if err := c.addLine(words); err != nil {
			return nil, textfile.Errorf(path, number, "%w", err)
		}
	}
	if err := c.complete(); err != nil {
		return nil, textfile.Errorf(path, 0, "%w", err)
	}
	return c.Members, nil
}

func (c *clusterReader) addLine(words []string) (err error) {
	var m Member
	if m.Key, err = parseKey(words[0]); err != nil {
		return err
	}
	if len(words) > 2 {
		return fmt.Errorf("%s follows the address; a line holds one key and one address", textfile.Quote(words[2]))
	} else if len(words) == 2 {
		if m.Address, err = peerAddress(words[1]); err != nil {
			return err
		}
	}
	return c.add(m)
}
