package tla

import (
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/becp/becp/internal/textfile"
)

const maxConfigBytes = 1 << 20

// Word is a name or a comment in a configuration.
type Word struct {
	Text string
	Line int
}

// Constant is one assignment of a configuration.
type Constant struct {
	Name  Word
	Value Value
}

// Config is a TLC configuration file.
type Config struct {
	Name                   string
	Text                   string // in UTF-8, which TLC needs
	Specification          Word
	Init, Next             Word
	Constants              []Constant
	Invariants, Properties []Word
	Comments               []Word // those that run to the end of a line
}

var (
	keywords = []string{"SPECIFICATION", "INIT", "NEXT", "CONSTANT", "CONSTANTS", "INVARIANT", "INVARIANTS", "PROPERTY", "PROPERTIES", "CHECK_DEADLOCK"}
	// TLC takes these too, but they change the state graph or what is printed of it.
	unsupported = []string{"CONSTRAINT", "CONSTRAINTS", "ACTION_CONSTRAINT", "ACTION_CONSTRAINTS", "SYMMETRY", "VIEW", "ALIAS", "POSTCONDITION", "POSTCONDITIONS"}
)

// ReadConfig parses a TLC configuration. The name is for error messages.
func ReadConfig(name string, r io.Reader) (*Config, error) {
	text, err := textfile.ReadAll(name, r, maxConfigBytes)
	if err != nil {
		return nil, err
	}
	c := &Config{Name: name, Text: string(text)}
	p := configParser{c, newScanner(c.Text, func(line int, text string) {
		c.Comments = append(c.Comments, Word{strings.TrimSpace(text), line})
	})}
	for p.token != "" {
		p.section()
	}
	switch byParts := c.Init.Text != "" || c.Next.Text != ""; {
	case p.err != nil:
		return nil, textfile.Errorf(name, p.line, "%w", p.err)
	case byParts && c.Specification.Text != "":
		return nil, textfile.Errorf(name, c.Specification.Line, "give either SPECIFICATION, or INIT and NEXT, not both")
	case c.Specification.Text == "" && (c.Init.Text == "" || c.Next.Text == ""):
		return nil, textfile.Errorf(name, 1, `no behaviour is named; add "SPECIFICATION Spec"`)
	}
	return c, nil
}

type configParser struct {
	*Config
	*scanner
}

func (p configParser) word() Word {
	line := p.line
	return Word{p.advance(), line}
}

// atName is false at a keyword in any letter case, so that a miswritten one is reported as such.
func (p configParser) atName() bool {
	upper := strings.ToUpper(p.token)
	return p.token != "" && isWordByte(p.token[0]) && !slices.Contains(keywords, upper) && !slices.Contains(unsupported, upper)
}

func (p configParser) section() {
	switch keyword := p.token; keyword {
	case "SPECIFICATION":
		p.formula(&p.Specification)
	case "INIT":
		p.formula(&p.Init)
	case "NEXT":
		p.formula(&p.Next)
	case "CONSTANT", "CONSTANTS":
		for p.advance(); p.atName(); {
			p.constant()
		}
	case "INVARIANT", "INVARIANTS":
		p.names(&p.Invariants)
	case "PROPERTY", "PROPERTIES":
		p.names(&p.Properties)
	case "CHECK_DEADLOCK":
		if p.advance(); !p.accept("FALSE") {
			p.fail("CHECK_DEADLOCK must be FALSE, since the bounds may end a run; becp explore looks for stuck states")
		}
	case "#", "/", ";":
		p.fail(`found %q where a keyword should be; in a TLC configuration a comment starts with \*`, keyword)
	default:
		if slices.Contains(unsupported, keyword) {
			p.fail("%s is not supported, since the model could not follow it; bound the search with the constants", keyword)
		}
		p.fail("%w", textfile.Unknown("keyword", keyword, keywords))
	}
}

func (p configParser) formula(into *Word) {
	if into.Text != "" {
		p.fail("%s is already set on line %d", p.token, into.Line)
	}
	if p.advance(); p.token == "" || !isWordByte(p.token[0]) || slices.Contains(keywords, p.token) {
		p.unexpected("the name of a formula")
	}
	*into = p.word()
}

func (p configParser) names(into *[]Word) {
	for p.advance(); p.atName(); {
		*into = append(*into, p.word())
	}
	if p.token == "," {
		p.fail("TLC separates names with spaces, not commas")
	}
}

func (p configParser) constant() {
	name := p.word()
	if p.token == "<-" {
		p.fail("replacing %s by a definition is not supported; give it a value with =", textfile.Quote(name.Text))
	} else if p.err == nil && p.token != "=" {
		p.line = name.Line
		p.fail(`%s is neither a keyword nor followed by "=" and a value`, textfile.Quote(name.Text))
	}
	p.advance()
	p.Constants = append(p.Constants, Constant{name, p.value()})
	if p.token == "." || p.token == ".." || p.token == "," {
		p.fail("%s must be one whole number, TRUE, FALSE or a set such as {0, 1}, with nothing after it", textfile.Quote(name.Text))
	}
}

// safetyOnly returns the configuration without what tla-checker cannot be trusted with.
func (c *Config) safetyOnly(constants []Constant) string {
	var b strings.Builder
	b.WriteString("INIT Init\nNEXT Next\nCONSTANTS\n")
	for _, constant := range constants {
		fmt.Fprintf(&b, "    %s = %v\n", constant.Name.Text, constant.Value)
	}
	for _, name := range c.Invariants {
		fmt.Fprintln(&b, "INVARIANT", name.Text)
	}
	return b.String()
}
