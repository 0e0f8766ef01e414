package conform

import (
	"errors"
	"sync"

	"github.com/becp/becp/traces"
)

const (
	// aheadEvents is how many events of a whole cluster are parsed ahead of the check.
	aheadEvents = 2048
	// leastBatch is the fewest events that are worth a goroutine.
	leastBatch = 16
	// batchItems ends a batch of long lines early, by their entries and slots.
	batchItems = 1 << 13
)

// feed parses one trace a batch ahead of the check, on another core. Parsing is half of the work.
type feed struct {
	reader         *traces.Reader
	current, ahead batch
	taken          int // of current
	reading        sync.WaitGroup
}

type batch struct {
	events []traces.Event // up to its capacity, for reuse
	err    error          // of the event just past the end
}

func newFeed(reader *traces.Reader) *feed {
	f := &feed{reader: reader}
	size := min(aheadEvents/reader.Header.Members, 256)
	if size < leastBatch {
		f.current.events = make([]traces.Event, 0, 1)
		return f
	}
	f.current.events, f.ahead.events = make([]traces.Event, 0, size), make([]traces.Event, 0, size)
	f.reading.Go(func() { f.ahead.fill(reader) })
	return f
}

// next returns an event that is valid until the next call. With a *traces.FlawError it returns both.
func (f *feed) next() (*traces.Event, error) {
	if f.taken == len(f.current.events) && f.current.err == nil {
		f.advance()
	}
	if events := f.current.events; f.taken < len(events) {
		f.taken++
		return &events[f.taken-1], nil
	} else if _, flawed := errors.AsType[*traces.FlawError](f.current.err); flawed {
		return &events[:f.taken+1][f.taken], f.current.err
	}
	return nil, f.current.err
}

func (f *feed) advance() {
	f.reading.Wait()
	if f.taken = 0; f.ahead.events == nil {
		f.current.fill(f.reader)
		return
	}
	if f.current, f.ahead = f.ahead, f.current; f.current.err == nil {
		f.reading.Go(func() { f.ahead.fill(f.reader) })
	}
}

func (b *batch) fill(reader *traces.Reader) {
	events, count := b.events[:cap(b.events)], 0
	for items := 0; count < len(events) && items < batchItems; count++ {
		e := &events[count]
		if b.err = reader.Read(e); b.err != nil {
			break
		}
		items += len(e.State.Entries) + len(e.State.Slots)
	}
	b.events = events[:count]
}
