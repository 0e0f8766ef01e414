package transport

import (
	"encoding/base64"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/becp/becp/traces"
)

// voucherFrom returns the voucher of the last id, when each one adds the next.
func voucherFrom(cluster traces.Hash, ids ...int) (voucher []byte) {
	for i, signer := range ids[:len(ids)-1] {
		t := &Transport{cfg: Config{Self: traces.NodeID(signer), Key: keyOf(signer), Cluster: cluster, Voucher: voucher}}
		voucher = t.Vouch(traces.NodeID(ids[i+1]), memberOf(ids[i+1]).Key)
	}
	return voucher
}

func TestOnlyAVoucherFromAPresentMemberAdmitsAStranger(t *testing.T) {
	sleeper, ours := listen(t, 0, nil), traces.Hash{1}
	sleeper.Remove(2)
	admits := func(holder int, voucher []byte) bool {
		return sleeper.admitVouched(memberOf(holder).Key, base64.RawURLEncoding.EncodeToString(voucher)) != nil
	}
	forged := voucherFrom(ours, 1, 3, 4)
	forged[stepBytes-1] ^= 1
	for name, voucher := range map[string][]byte{
		"none":                                 nil,
		"cut short":                            voucherFrom(ours, 1, 4)[1:],
		"another's":                            voucherFrom(ours, 1, 3),
		"of another cluster":                   voucherFrom(traces.Hash{2}, 1, 4),
		"from a stranger":                      voucherFrom(ours, 3, 4),
		"from a removed member":                voucherFrom(ours, 2, 4),
		"through a removed member":             voucherFrom(ours, 1, 2, 4),
		"with a forged step":                   forged,
		"whose steps do not follow each other": slices.Concat(voucherFrom(ours, 1, 3), voucherFrom(ours, 5, 4)),
	} {
		assert.False(t, admits(4, voucher), name)
	}
	assert.True(t, admits(5, voucherFrom(ours, 1, 3, 4, 5)))
	assert.True(t, admits(6, voucherFrom(ours, 2, 5, 6)), "its signer was added before node 2 left")

	generations := []int{1}
	for id := 10; id < 10+2*maxSteps; id++ {
		generations = append(generations, id)
	}
	assert.Len(t, voucherFrom(ours, generations...), maxSteps*stepBytes)
}
