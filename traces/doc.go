// Package traces holds the plain data that the model and the implementation
// exchange with the checker, and the file formats that store it: rules files,
// schedules and traces.
//
// It holds no protocol logic. The model and the implementation are two
// independent writings of docs/reference/protocol.md, and share nothing but this package.
//
//   - [Rules] say how a node behaves. Start from [Preset], or read a file with [LoadRules].
//   - A [Schedule] lists the steps of one run, for the checker to replay. [LoadSchedule] reads one, and
//     [Counterexamples] returns those that ship with the project.
//   - A trace is a real node's record of its steps. A [Recorder] writes it, and a [Reader] reads it.
//
// docs/reference/formats.md and docs/reference/traces.md define the files.
package traces
