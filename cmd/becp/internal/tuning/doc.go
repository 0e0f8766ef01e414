// Package tuning suits Go's scheduler to a process that is a node. It does nothing but on Linux.
//
// A confirmation is a chain of short steps, each of which wakes the next. Left alone, the runtime spends
// more on waking its own threads for them than the steps take, above all in a virtual machine.
package tuning
