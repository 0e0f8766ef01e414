package simnet

// Pool recycles messages. Keep one for each worker: take from the sender's, and give to the receiver's.
type Pool[T any] struct {
	free []*T
}

// Get returns a recycled value as it was left, or a new one.
func (p *Pool[T]) Get() *T {
	if len(p.free) == 0 {
		return new(T)
	}
	last := len(p.free) - 1
	value := p.free[last]
	p.free = p.free[:last]
	return value
}

// Peek returns what Get will return after skipping some, or nil.
func (p *Pool[T]) Peek(skip int) *T {
	if skip >= len(p.free) {
		return nil
	}
	return p.free[len(p.free)-1-skip]
}

// Put recycles a value. The pool keeps at most limit, since one worker may steadily receive more than it sends.
func (p *Pool[T]) Put(value *T, limit int) {
	if len(p.free) < limit {
		p.free = append(p.free, value)
	}
}
