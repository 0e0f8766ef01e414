// Package traces holds the plain data that the model and the implementation
// exchange with the checker, and the file formats that store it: rules files,
// schedules and traces.
//
// It holds no protocol logic. The model and the implementation are two
// independent writings of docs/reference/protocol.md, and share nothing but this package.
package traces
