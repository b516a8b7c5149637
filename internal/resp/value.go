package resp

import (
	"bufio"
	"fmt"
	"io"
	"strconv"
	"strings"
)

// Kind is a reply's type, as its first byte on the wire.
type Kind byte

// The kinds of reply. RESP2's null string and null array both read as Null.
const (
	Simple    Kind = '+'
	Error     Kind = '-'
	Int       Kind = ':'
	Bulk      Kind = '$'
	Array     Kind = '*'
	Null      Kind = '_'
	Double    Kind = ','
	Bool      Kind = '#'
	BigNumber Kind = '('
	Verbatim  Kind = '='
	Map       Kind = '%'
	Set       Kind = '~'
	Push      Kind = '>'
)

const maxReplyDepth = 2048

// Value is a decoded reply.
type Value struct {
	Kind Kind
	// Text is a scalar as it was spelled. For Null it is the type byte that carried it.
	Text string
	// Int is set for Int, and is 1 for a true Bool.
	Int int64
	// Items are an aggregate's elements; a Map's keys and values alternate.
	Items []Value
}

// ReadValue reads one reply.
func ReadValue(r *bufio.Reader) (Value, error) { return readValue(r, maxReplyDepth) }

func readValue(r *bufio.Reader, depth int) (Value, error) {
	line, err := r.ReadString('\n')
	if err != nil {
		return Value{}, err
	}
	if len(line) < 3 || line[len(line)-2] != '\r' || depth == 0 {
		return Value{}, ProtocolError(fmt.Sprintf("malformed reply %.40q", line))
	}
	v := Value{Kind: Kind(line[0]), Text: line[1 : len(line)-2]}
	switch v.Kind {
	case Simple, Error, Double, BigNumber:
		return v, nil
	case Null:
		return Value{Kind: Null, Text: line[:1]}, nil
	case Bool:
		if v.Text == "t" {
			v.Int = 1
		}
		return v, nil
	}
	n, ok := ParseInt([]byte(v.Text))
	switch {
	case !ok:
	case v.Kind == Int:
		v.Int = n
		return v, nil
	case n < 0:
		return Value{Kind: Null, Text: line[:1]}, nil
	case v.Kind == Bulk || v.Kind == Verbatim:
		return readBulk(r, v.Kind, n)
	case v.Kind == Map:
		return readItems(r, v.Kind, 2*uint64(n), depth)
	case v.Kind == Array || v.Kind == Set || v.Kind == Push:
		return readItems(r, v.Kind, uint64(n), depth)
	}
	return Value{}, ProtocolError(fmt.Sprintf("malformed reply %.40q", line))
}

func readBulk(r *bufio.Reader, kind Kind, size int64) (Value, error) {
	var text strings.Builder
	if _, err := io.CopyN(&text, r, size); err != nil {
		return Value{}, err
	}
	_, err := r.Discard(2)
	return Value{Kind: kind, Text: text.String()}, err
}

func readItems(r *bufio.Reader, kind Kind, n uint64, depth int) (Value, error) {
	v := Value{Kind: kind}
	for range n {
		item, err := readValue(r, depth-1)
		if err != nil {
			return Value{}, err
		}
		v.Items = append(v.Items, item)
	}
	return v, nil
}

// Texts returns the Text of each element.
func (v Value) Texts() []string {
	texts := make([]string, len(v.Items))
	for i, item := range v.Items {
		texts[i] = item.Text
	}
	return texts
}

// String renders v on one line and keeps its types apart:
// +OK, -ERR no, :1, "bulk", nil, ,1.5, #t, ["a" :2], %["key" "value"], ~["member"], >["message"].
func (v Value) String() string {
	switch v.Kind {
	case Null:
		return "nil"
	case Bulk:
		return strconv.Quote(v.Text)
	case Array, Map, Set, Push:
		items := make([]string, len(v.Items))
		for i, item := range v.Items {
			items[i] = item.String()
		}
		return strings.TrimPrefix(string(v.Kind), "*") + "[" + strings.Join(items, " ") + "]"
	}
	return string(v.Kind) + v.Text
}
