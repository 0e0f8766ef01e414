package store

import (
	"bytes"
	"slices"
	"sync"
)

// Memory is a Store for tests and examples. It outlives a node, but not its process.
type Memory struct {
	mu     sync.RWMutex
	tables [tables]map[string][]byte
}

// NewMemory returns an empty store.
func NewMemory() *Memory {
	m := &Memory{}
	for table := range m.tables {
		m.tables[table] = map[string][]byte{}
	}
	return m
}

// Get implements Store.
func (m *Memory) Get(table Table, key []byte) ([]byte, error) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return m.tables[table][string(key)], nil
}

// Keys implements Store.
func (m *Memory) Keys(table Table, from []byte) ([][]byte, error) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	var keys [][]byte
	for key := range m.tables[table] {
		if key >= string(from) {
			keys = append(keys, []byte(key))
		}
	}
	slices.SortFunc(keys, bytes.Compare)
	return keys, nil
}

// Commit implements Store. It calls done before it returns.
func (m *Memory) Commit(writes []Write, done func(error)) {
	m.mu.Lock()
	for _, w := range writes {
		if w.Value == nil {
			delete(m.tables[w.Table], string(w.Key))
		} else {
			m.tables[w.Table][string(w.Key)] = w.Value
		}
	}
	m.mu.Unlock()
	done(nil)
}
