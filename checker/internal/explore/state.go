package explore

import "slices"

// State is a state of the whole cluster.
type State struct {
	Nodes                []*Local
	Net                  []*Message // in order of hash, with one element for each copy
	Duplicates, Restarts int
	Forgettings
}

// Forgettings counts the moves of each kind so far.
type Forgettings struct{ Backups, Restores, Abstentions, Regroups uint8 }

func (f Forgettings) word() uint32 {
	return uint32(f.Backups) | uint32(f.Restores)<<8 | uint32(f.Abstentions)<<16 | uint32(f.Regroups)<<24
}

func (s *State) copyFrom(other *State) {
	s.Nodes, s.Net = append(s.Nodes[:0], other.Nodes...), append(s.Net[:0], other.Net...)
	s.Duplicates, s.Restarts, s.Forgettings = other.Duplicates, other.Restarts, other.Forgettings
}

func (s *State) clone() *State {
	c := new(State)
	c.copyFrom(s)
	return c
}

func (s *State) post(m *Message) {
	i := len(s.Net)
	s.Net = append(s.Net, m)
	for ; i > 0 && m.hash < s.Net[i-1].hash; i-- {
		s.Net[i] = s.Net[i-1]
	}
	s.Net[i] = m
}

func (s *State) unpost(i int) { s.Net = slices.Delete(s.Net, i, i+1) }

// fingerprint adds up SHA-256 prefixes, so two states collide with a chance near 2^-64. It is never 0.
func (s *State) fingerprint() uint64 {
	sum := uint64(s.Duplicates)*0x9e3779b97f4a7c15 + uint64(s.Restarts)*0xc2b2ae3d27d4eb4f + uint64(s.word())*0x165667b19e3779f9
	for _, l := range s.Nodes {
		sum += l.hash
	}
	for _, m := range s.Net {
		sum += m.hash
	}
	return max(sum, 1)
}

// A packed state is a header, the ids of its nodes, the ids of its messages, and its Forgettings if it has any.
const (
	duplicatesShift = 24
	restartsShift   = 16
	forgettingShift = 15
)

func (s *State) pack(words []uint32) []uint32 {
	header := len(words)
	words = append(words, uint32(s.Duplicates<<duplicatesShift|s.Restarts<<restartsShift|len(s.Net)))
	for _, l := range s.Nodes {
		words = append(words, l.id)
	}
	for _, m := range s.Net {
		words = append(words, m.id)
	}
	if s.word() != 0 {
		words[header] |= 1 << forgettingShift
		words = append(words, s.word())
	}
	return words
}

func packedMessages(header uint32) int { return int(header & (1<<forgettingShift - 1)) }

func packedLength(words []uint32, nodes int) int {
	return 1 + nodes + packedMessages(words[0]) + int(words[0]>>forgettingShift&1)
}

// directory turns ids back into pointers. It is a snapshot, so it needs no lock.
type directory struct {
	nodes    int
	locals   []*Local
	messages []*Message
}

// unpack reads the first state of words, and returns the rest.
func (d *directory) unpack(words []uint32, s *State) []uint32 {
	length := packedLength(words, d.nodes)
	s.Duplicates, s.Restarts = int(words[0]>>duplicatesShift), int(uint8(words[0]>>restartsShift))
	s.Nodes, s.Net = s.Nodes[:0], s.Net[:0]
	for _, id := range words[1 : 1+d.nodes] {
		s.Nodes = append(s.Nodes, d.locals[id])
	}
	for _, id := range words[1+d.nodes:][:packedMessages(words[0])] {
		s.Net = append(s.Net, d.messages[id])
	}
	if s.Forgettings = (Forgettings{}); words[0]>>forgettingShift&1 != 0 {
		w := words[length-1]
		s.Forgettings = Forgettings{uint8(w), uint8(w >> 8), uint8(w >> 16), uint8(w >> 24)}
	}
	return words[length:]
}
