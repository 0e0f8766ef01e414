package store

import (
	"encoding/binary"
	"fmt"
	"hash/fnv"
	"io"
)

// Pages 0 and 1 of a bbolt file each name one of the last two commits: after
// the page's header come the fields, and then their FNV-1a checksum.
const (
	metaPages       = 2
	pageHeaderBytes = 16
	metaFieldBytes  = 56
)

// checkMetaPages demands both. bbolt makes do with either, and so would undo a
// commit that the node has revealed. Nothing shows whether a damaged one was the newer.
func checkMetaPages(file io.ReaderAt, pageSize int) error {
	for page := range metaPages {
		var meta [metaFieldBytes + 8]byte
		if _, err := file.ReadAt(meta[:], int64(page*pageSize+pageHeaderBytes)); err != nil {
			return err
		}
		sum := fnv.New64a()
		sum.Write(meta[:metaFieldBytes])
		if sum.Sum64() != binary.NativeEndian.Uint64(meta[metaFieldBytes:]) {
			return fmt.Errorf("%w: meta page %d fails its checksum, so the last commit may be lost", ErrDamaged, page)
		}
	}
	return nil
}
