package explore

import "math/bits"

// visited is a set of fingerprints, with open addressing. Any number of
// workers may look things up, while nobody adds.
type visited struct {
	slots []uint64 // 0 is empty
	count int
}

func (v *visited) find(fingerprint uint64) *uint64 {
	i, _ := bits.Mul64(fingerprint, uint64(len(v.slots)))
	for v.slots[i] != fingerprint && v.slots[i] != 0 {
		if i++; i == uint64(len(v.slots)) {
			i = 0
		}
	}
	return &v.slots[i]
}

func (v *visited) has(fingerprint uint64) bool { return *v.find(fingerprint) != 0 }

// add reports whether the fingerprint is new. Room for it must have been made.
func (v *visited) add(fingerprint uint64) bool {
	slot := v.find(fingerprint)
	if *slot != 0 {
		return false
	}
	*slot = fingerprint
	v.count++
	return true
}

// sizeFor returns the number of slots that keeps the set under 70% full after more additions.
func (v *visited) sizeFor(more int) int {
	size := max(len(v.slots), 1024)
	for 10*(v.count+more) > 7*size {
		size *= 2
	}
	return size
}

func (v *visited) resize(size int) {
	if size == len(v.slots) {
		return
	}
	old := v.slots
	v.slots = make([]uint64, size)
	for _, fingerprint := range old {
		if fingerprint != 0 {
			*v.find(fingerprint) = fingerprint
		}
	}
}
