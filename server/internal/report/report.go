// Package report holds a typed snapshot of a node's state, which INFO and the metrics both render.
package report

import (
	"strconv"
	"strings"
)

type kind uint8

const (
	text kind = iota
	integer
	decimal
	percent
	// size is an integer that INFO repeats for people, under its name and "_human".
	size
	heading
	// row is followed by its cells.
	row
)

// Field is one named value.
type Field struct {
	name string
	// text is the value of a text, or what tells a row from the others of its name.
	text string
	// n is the value of an integer or a size, the decimal places of f, or a row's number of cells.
	n    int64
	f    float64
	kind kind
}

// Text makes a field of words.
func Text(name, value string) Field { return Field{name: name, text: value} }

// Int makes a field of a whole number.
func Int(name string, n int64) Field { return Field{name: name, n: n, kind: integer} }

// Decimal makes a field of a fraction, which INFO rounds.
func Decimal(name string, f float64, places int) Field {
	return Field{name: name, f: f, n: int64(places), kind: decimal}
}

// Percent makes a field of a share.
func Percent(name string, part, whole int64) Field {
	return Field{name: name, f: 100 * float64(part) / float64(max(whole, 1)), n: 2, kind: percent}
}

// Size makes a field of a number of bytes.
func Size(name string, n int64) Field { return Field{name: name, n: n, kind: size} }

// Heading starts a section.
func Heading(title string) Field { return Field{name: title, kind: heading} }

// Text returns the value of a field of words.
func (f Field) Text() string { return f.text }

// Number returns the value of any other field.
func (f Field) Number() float64 {
	if f.kind == decimal || f.kind == percent {
		return f.f
	}
	return float64(f.n)
}

// Snapshot is fields in INFO's order. The cells of a row are a Snapshot too.
type Snapshot []Field

// AddRow describes one of many like things, such as a command or a replica. INFO shows it as name+label:cell=value,...
func (s *Snapshot) AddRow(name, label string, cells ...Field) {
	*s = append(append(*s, Field{name: name, text: label, n: int64(len(cells)), kind: row}), cells...)
}

// next splits off the first field, with its cells if it is a row.
func (s Snapshot) next() (f *Field, cells, rest Snapshot) {
	if f = &s[0]; f.kind == row {
		return f, s[1 : 1+f.n], s[1+f.n:]
	}
	return f, nil, s[1:]
}

// Find returns the field with a name, or the zero Field. It does not look into rows.
func (s Snapshot) Find(name string) (_ Field, ok bool) {
	for len(s) > 0 {
		var f *Field
		if f, _, s = s.next(); f.name == name && f.kind != row {
			return *f, true
		}
	}
	return Field{}, false
}

// Get is Find for a field that is always there.
func (s Snapshot) Get(name string) Field {
	f, _ := s.Find(name)
	return f
}

// EachRow visits the rows with a name.
func (s Snapshot) EachRow(name string, visit func(label string, cells Snapshot)) {
	for len(s) > 0 {
		f, cells, rest := s.next()
		if s = rest; f.kind == row && f.name == name {
			visit(f.text, cells)
		}
	}
}

// AppendInfo appends the reply to INFO.
func (s Snapshot) AppendInfo(dst []byte) []byte {
	for start := len(dst); len(s) > 0; {
		f, cells, rest := s.next()
		switch s = rest; f.kind {
		case heading:
			if len(dst) > start {
				dst = append(dst, "\r\n"...)
			}
			dst = append(append(dst, "# "...), f.name...)
		case row:
			dst = append(append(append(dst, f.name...), f.text...), ':')
			for i := range cells {
				if i > 0 {
					dst = append(dst, ',')
				}
				dst = cells[i].append(dst, '=')
			}
		case size:
			dst = append(append(append(f.append(dst, ':'), "\r\n"...), f.name...), "_human:"...)
			dst = AppendBytes(dst, f.n)
		default:
			dst = f.append(dst, ':')
		}
		dst = append(dst, "\r\n"...)
	}
	return dst
}

var lineBreaks = strings.NewReplacer("\r", " ", "\n", " ")

func (f *Field) append(dst []byte, separator byte) []byte {
	dst = append(append(dst, f.name...), separator)
	switch f.kind {
	case text:
		return append(dst, lineBreaks.Replace(f.text)...)
	case decimal:
		return strconv.AppendFloat(dst, f.f, 'f', int(f.n), 64)
	case percent:
		return append(strconv.AppendFloat(dst, f.f, 'f', int(f.n), 64), '%')
	}
	return strconv.AppendInt(dst, f.n, 10)
}

// AppendBytes appends a size as Redis shows it to people: 900B, 1.50K.
func AppendBytes(dst []byte, n int64) []byte {
	if n < 1024 {
		return append(strconv.AppendInt(dst, n, 10), 'B')
	}
	f, units := float64(n)/1024, "KMGTPE"
	for f >= 1024 {
		f, units = f/1024, units[1:]
	}
	return append(strconv.AppendFloat(dst, f, 'f', 2, 64), units[0])
}
