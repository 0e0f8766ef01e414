// Package doubt is the note in a store that its node may have forgotten votes.
// Whoever finds that out writes it, and the node removes it once it has rejoined.
package doubt

import (
	"encoding/binary"
	"errors"
	"hash/crc32"
)

// Key is where the note is in the store's Meta table.
const Key = "doubt"

// Doubt says why a store may be older than what its node has revealed. The zero value is no doubt.
type Doubt struct {
	Reason string
	// Certain means that commits are known to be lost. Otherwise the files may merely have been copied.
	Certain bool
	// Heeded means that the node has abstained since the doubt arose.
	Heeded bool
	// LossAccepted is the operator's leave to go on although confirmed blocks may be gone.
	LossAccepted bool
}

// Renewed returns the doubt after a further finding. Leave that was given for an earlier loss does not cover it.
func (d Doubt) Renewed(finding Doubt) Doubt {
	if d.Certain && (!finding.Certain || !d.Heeded) {
		return Doubt{Reason: d.Reason, Certain: true}
	}
	return finding
}

func (d *Doubt) flags() []*bool { return []*bool{&d.Certain, &d.Heeded, &d.LossAccepted} }

// Encode returns the stored form, which is nil for no doubt.
func (d Doubt) Encode() []byte {
	if d.Reason == "" {
		return nil
	}
	data := append([]byte{0}, d.Reason...)
	for bit, flag := range d.flags() {
		if *flag {
			data[0] |= 1 << bit
		}
	}
	return binary.BigEndian.AppendUint32(data, crc32.ChecksumIEEE(data))
}

// Decode undoes Encode.
func Decode(data []byte) (d Doubt, err error) {
	if data == nil {
		return d, nil
	}
	end := len(data) - crc32.Size
	if end < 2 || binary.BigEndian.Uint32(data[end:]) != crc32.ChecksumIEEE(data[:end]) {
		return d, errors.New("its doubt record fails its checksum")
	}
	d.Reason = string(data[1:end])
	for bit, flag := range d.flags() {
		*flag = data[0]&(1<<bit) != 0
	}
	return d, nil
}
