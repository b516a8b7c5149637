package resp

// TextField writes one entry of a map whose value is a string.
func (w *Writer) TextField(name, value string) {
	w.BulkString(name)
	w.BulkString(value)
}

// IntField writes one entry of a map whose value is a number.
func (w *Writer) IntField(name string, value int64) {
	w.BulkString(name)
	w.Int(value)
}
