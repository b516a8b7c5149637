package report

// Builder gathers a Snapshot, one field at a time.
type Builder struct {
	Snapshot
	rendered []byte
}

// Add appends a field.
func (b *Builder) Add(f Field) { b.Snapshot = append(b.Snapshot, f) }

// Text adds a word or a sentence.
func (b *Builder) Text(name, value string) { b.Add(Text(name, value)) }

// Number adds an integer.
func (b *Builder) Number(name string, n int64) { b.Add(Int(name, n)) }

// Count is Number for an int.
func (b *Builder) Count(name string, n int) { b.Number(name, int64(n)) }

// Flag adds 1 or 0.
func (b *Builder) Flag(name string, set bool) {
	if set {
		b.Number(name, 1)
	} else {
		b.Number(name, 0)
	}
}

// Status adds "ok" or "err".
func (b *Builder) Status(name string, err error) {
	if err != nil {
		b.Text(name, "err")
	} else {
		b.Text(name, "ok")
	}
}

// Decimal adds a number with so many places.
func (b *Builder) Decimal(name string, f float64, places int) { b.Add(Decimal(name, f, places)) }

// Percent adds a share.
func (b *Builder) Percent(name string, part, whole int64) { b.Add(Percent(name, part, whole)) }

// Size adds a number of bytes.
func (b *Builder) Size(name string, n int64) { b.Add(Size(name, n)) }

// Never adds the counters of things that Redis does and Picket does not, such as forking. Tools expect the fields.
func (b *Builder) Never(names ...string) {
	for _, name := range names {
		b.Number(name, 0)
	}
}

// Render returns INFO's text, and empties the builder.
func (b *Builder) Render() string {
	b.rendered, b.Snapshot = b.AppendInfo(b.rendered[:0]), b.Snapshot[:0]
	return string(b.rendered)
}

// Bytes returns a size as people read it.
func Bytes(n int64) string { return string(AppendBytes(nil, n)) }
