package store

// Abandon leaves the marks as a killed process would.
func (f *File) Abandon() {
	if f.marks != nil {
		_ = f.marks.Close(false)
		f.marks = nil
	}
}
