package traces_test

import (
	"fmt"
	"log"
	"strings"

	"github.com/becp/becp/traces"
)

// A rules file names a rule set, and changes some of its settings.
func Example() {
	rules, err := traces.ReadRules("mine.toml", strings.NewReader("base = 'quorum'\ncommittee = 15\n"))
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(rules.Base, rules.Committee)
	// Output: quorum 15
}
