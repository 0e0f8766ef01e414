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
		if len(wordsOf(line)) == 0 {
			continue
		}
		m, err := ParseMemberLine(line)
		if err == nil {
			err = c.add(m)
		}
		if err != nil {
			return nil, textfile.Errorf(path, number, "%w", err)
		}
	}
	if err := c.complete(); err != nil {
		return nil, textfile.Errorf(path, 0, "%w", err)
	}
	return c.Members, nil
}

// wordsOf leaves out a comment, and the byte-order mark that files joined with cat keep.
func wordsOf(line string) []string {
	line, _, _ = strings.Cut(line, "#")
	return strings.Fields(strings.TrimPrefix(line, "\ufeff"))
}

// ParseMemberLine reads one line of a members file.
func ParseMemberLine(line string) (Member, error) {
	words := append(wordsOf(line), "", "", "")
	m, err := ParseMember(words[0], words[1])
	if m.Key != nil && words[2] != "" {
		err = fmt.Errorf("%s follows the address; a line holds one key and one address", textfile.Quote(words[2]))
	}
	return m, err
}

// ParseMember reads a key, and an address that may be empty.
func ParseMember(key, address string) (m Member, err error) {
	if m.Key, err = parseKey(key); err == nil && address != "" {
		m.Address, err = peerAddress(address)
	}
	return m, err
}
