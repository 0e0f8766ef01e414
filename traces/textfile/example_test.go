package textfile_test

import (
	"fmt"
	"log"
	"strings"

	"github.com/becp/becp/traces/textfile"
)

func Example() {
	utf16 := strings.NewReader("\xff\xfeh\x00i\x00")
	text, err := textfile.ReadAll("note.txt", utf16, 1024)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(string(text))
	fmt.Println(textfile.Errorf("note.txt", 1, "%s is no setting", text))
	// Output:
	// hi
	// note.txt:1: hi is no setting
}
