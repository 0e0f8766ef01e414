package transport

// A node that was down while every member that it knew was replaced would refuse the new ones as
// strangers, and could never catch up. So whoever asks to add a member signs its key, and the member
// shows that signature, and those that lead to the signer's own key, in its certificate.

import (
	"crypto/ed25519"
	"encoding/base64"
	"encoding/binary"
	"slices"

	"github.com/becp/becp/traces"
)

const (
	voucherClaim = "voucher"
	// A voucher is a list of steps: the signer's id, the newcomer's id and key, and the signature.
	signedBytes = 4 + 4 + ed25519.PublicKeySize
	stepBytes   = signedBytes + ed25519.SignatureSize
	// maxSteps keeps a certificate small. It is how many generations of members a node can sleep through.
	maxSteps = 24
)

func (cfg *Config) signedPart(step []byte) []byte {
	return slices.Concat([]byte("becp voucher\x00"), cfg.Cluster[:], step[:signedBytes])
}

// Vouch returns the Config.Voucher of a node that this one asks to add.
func (t *Transport) Vouch(id traces.NodeID, key ed25519.PublicKey) []byte {
	if len(key) != ed25519.PublicKeySize {
		return nil
	}
	cfg := &t.cfg
	step := append(binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(nil, uint32(cfg.Self)), uint32(id)), key...)
	earlier := cfg.Voucher[max(0, len(cfg.Voucher)-(maxSteps-1)*stepBytes):]
	return slices.Concat(earlier, step, ed25519.Sign(cfg.Key, cfg.signedPart(step)))
}

// admitVouched adds the holder of an unknown key if its voucher leads from a present member to that key, or returns nil.
func (t *Transport) admitVouched(key ed25519.PublicKey, claim string) *peer {
	voucher, err := base64.RawURLEncoding.DecodeString(claim)
	if err != nil || len(voucher)%stepBytes != 0 || len(voucher) > maxSteps*stepBytes {
		return nil
	}
	var vouched ed25519.PublicKey
	id := traces.NoNode
	for step := range slices.Chunk(voucher, stepBytes) {
		signer, signerKey := traces.NodeID(binary.BigEndian.Uint32(step)), vouched
		// What this node knows of a signer overrules the earlier steps, or a removed member could vouch for a new key of its own.
		if known, removed := t.roster.keyOf(signer); removed || known == nil && signer != id {
			signerKey = nil
		} else if known != nil {
			signerKey = known
		}
		id, vouched = traces.NodeID(binary.BigEndian.Uint32(step[4:])), nil
		if signerKey != nil && ed25519.Verify(signerKey, t.cfg.signedPart(step), step[signedBytes:]) {
			vouched = step[8:signedBytes]
		}
	}
	if !key.Equal(vouched) || t.Add(id, Member{Key: key}) != nil {
		return nil
	}
	return t.roster.withKey(key)
}

// keyOf returns nil for an id that is not known.
func (r *roster) keyOf(id traces.NodeID) (key ed25519.PublicKey, removed bool) {
	r.mu.RLock()
	defer r.mu.RUnlock()
	if p := r.byID[id]; p != nil {
		return p.key[:], p.removed.Load()
	}
	return nil, false
}
