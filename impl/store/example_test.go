package store_test

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/becp/becp/impl/store"
)

func Example() {
	dir, err := os.MkdirTemp("", "store")
	if err != nil {
		panic(err)
	}
	defer os.RemoveAll(dir)
	path := filepath.Join(dir, "store.db")
	file, err := store.Create(path)
	if err != nil {
		panic(err)
	}
	defer file.Close()

	durable := make(chan error)
	file.Commit([]store.Write{{Table: store.Meta, Key: []byte("vote"), Value: []byte("cast")}}, func(err error) { durable <- err })
	fmt.Println("commit:", <-durable)
	value, err := file.Get(store.Meta, []byte("vote"))
	fmt.Printf("%s %v\n", value, err)

	_, err = store.Open(path)
	fmt.Println("locked:", errors.Is(err, store.ErrLocked))
	// Output:
	// commit: <nil>
	// cast <nil>
	// locked: true
}
