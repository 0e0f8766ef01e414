package wire_test

import (
	"fmt"

	"github.com/becp/becp/impl/wire"
)

func Example() {
	data, _ := wire.Encode(&wire.Offer{Height: 9, Body: []byte("body")})
	frame, _ := wire.Decode(data)
	fmt.Printf("version %d, %T at height %d\n", data[1], frame, frame.(*wire.Offer).Height)

	_, err := wire.Decode(data[:len(data)-1])
	fmt.Println(err)
	// Output:
	// version 1, *wire.Offer at height 9
	// malformed frame: unexpected EOF
}
