package guard

import (
	"errors"
	"fmt"
	"math"
	"net/url"
	"slices"
	"strconv"
	"strings"
)

const (
	// wireVersion leads every message. Fields may be appended within a
	// version, as decoders ignore what follows the fields that they know.
	wireVersion = "1"
	// MaxEpoch bounds epochs from the network, so that counting on from one
	// cannot overflow a RESP integer.
	MaxEpoch = math.MaxInt64 / 2

	// MaxTextBytes bounds a field.
	MaxTextBytes = 1024
	maxListItems = 1024
	typicalWords = 40
)

var errShortMessage = errors.New("message is cut short")

// Message is something that travels as a list of words. Its one method lists
// its fields, and serves both to encode and to decode.
type Message interface{ Fields(c *Codec) }

// Codec moves fields to or from a list of words.
type Codec struct {
	words    []string
	decoding bool
	err      error
}

// Encode returns the words of prefix followed by those of m.
func Encode(m Message, prefix ...string) []string { return new(Codec).Encode(nil, m, prefix...) }

// Decode fills m from words.
func Decode(words []string, m Message) error { return new(Codec).Decode(words, m) }

// Encode is the function's equal for a busy caller. It reuses c, and overwrites spare.
func (c *Codec) Encode(spare []string, m Message, prefix ...string) []string {
	*c = Codec{words: append(append(slices.Grow(spare[:0], typicalWords), prefix...), wireVersion)}
	m.Fields(c)
	return c.words
}

// Decode is the function's equal, and reuses c.
func (c *Codec) Decode(words []string, m Message) error {
	if len(words) == 0 {
		return errShortMessage
	}
	if words[0] != wireVersion {
		return fmt.Errorf("protocol version %.20q is not supported", words[0])
	}
	*c = Codec{words: words[1:], decoding: true}
	m.Fields(c)
	return c.err
}

// encodeLine packs m into one word without spaces or line breaks.
func encodeLine(m Message) string {
	words := Encode(m)
	for i, w := range words {
		words[i] = url.QueryEscape(w)
	}
	return strings.Join(words, ",")
}

func decodeLine(line string, m Message) error {
	words := strings.Split(line, ",")
	for i, w := range words {
		var err error
		if words[i], err = url.QueryUnescape(w); err != nil {
			return err
		}
	}
	return Decode(words, m)
}

func (c *Codec) next() string {
	if c.err == nil && len(c.words) == 0 {
		c.err = errShortMessage
	}
	if c.err != nil {
		return ""
	}
	word := c.words[0]
	c.words = c.words[1:]
	return word
}

// More reports whether the fields that follow are to be moved. It comes before
// those that were appended to a message, which an older sender leaves out.
func (c *Codec) More() bool { return !c.decoding || len(c.words) > 0 }

// Text moves a string. It may end up in INFO or a log, so it has no control
// characters.
func (c *Codec) Text(s *string) {
	if !c.decoding {
		c.words = append(c.words, *s)
		return
	}
	word := c.next()
	if len(word) > MaxTextBytes || hasControl(word) {
		c.err = fmt.Errorf("field %.20q is too long or holds a control character", word)
		return
	}
	*s = word
}

// OneLine makes another program's text fit for a field, an event or a reply.
func OneLine(s string) string {
	const limit = 300
	return strings.Map(func(r rune) rune { return max(r, ' ') }, s[:min(len(s), limit)])
}

func hasControl(s string) bool {
	for i := range len(s) {
		if s[i] < ' ' {
			return true
		}
	}
	return false
}

// Number moves an integer from 0 to MaxEpoch.
func Number[T ~int | ~int64 | ~uint64](c *Codec, n *T) {
	if !c.decoding {
		c.words = append(c.words, strconv.FormatInt(int64(*n), 10))
		return
	}
	word := c.next()
	if len(word) == 1 && word[0]-'0' <= 9 { // most are
		*n = T(word[0] - '0')
		return
	}
	if c.err != nil {
		return
	}
	v, err := strconv.ParseInt(word, 10, 64)
	if err != nil || v < 0 || v > MaxEpoch {
		c.err = fmt.Errorf("field %.20q is not a number in range", word)
		return
	}
	*n = T(v)
}

// Flags moves booleans as the bits of one number, the first lowest.
func (c *Codec) Flags(flags ...*bool) {
	var bits int64
	for i, f := range flags {
		if *f {
			bits |= 1 << i
		}
	}
	Number(c, &bits)
	if c.decoding {
		for i, f := range flags {
			*f = bits&(1<<i) != 0
		}
	}
}

// Record moves a record that may be nil.
func (c *Codec) Record(r **Record) {
	present := *r != nil
	c.Flags(&present)
	if !present {
		return
	}
	if c.decoding {
		*r = new(Record)
	}
	(*r).fields(c)
	if c.decoding && c.err == nil {
		c.err = (*r).Validate()
	}
}

// Addrs moves a list of addresses.
func (c *Codec) Addrs(addrs *[]Addr) { list(c, addrs, (*Addr).Fields) }

func list[T any](c *Codec, items *[]T, move func(*T, *Codec)) {
	n := len(*items)
	Number(c, &n)
	if c.decoding && n > 0 {
		if n > min(len(c.words), maxListItems) {
			c.err = fmt.Errorf("list of %d items is too long", n)
			return
		}
		*items = make([]T, n)
	}
	for i := range *items {
		move(&(*items)[i], c)
	}
}

func text(s *string, c *Codec) { c.Text(s) }

// Fields implements Message.
func (a *Addr) Fields(c *Codec) {
	c.Text(&a.Host)
	Number(c, &a.Port)
}

// Fields implements Message.
func (s *Stamp) Fields(c *Codec) {
	Number(c, &s.Epoch)
	Number(c, &s.Version)
}

// Fields implements Message.
func (v *Voter) Fields(c *Codec) {
	c.Text(&v.ID)
	c.Text(&v.MyID)
	v.Addr.Fields(c)
}

func (p *Position) fields(c *Codec) {
	Number(c, &p.Epoch)
	Number(c, &p.Offset)
}

func (m *Member) fields(c *Codec) {
	c.Text(&m.ID)
	m.Addr.Fields(c)
}

func (r *Record) fields(c *Codec) {
	r.Fields(c)
	c.Text(&r.Group)
	Number(c, &r.Founded)
	Number(c, &r.Lease)
	Number(c, &r.Mode)
	c.Text(&r.Risk)
	c.Flags(&r.Open)
	r.Primary.fields(c)
	list(c, &r.Replicas, (*Member).fields)
	list(c, &r.Voters, (*Voter).Fields)
	r.Floor.fields(c)
}

// Validate rejects a record that no election could have made.
func (r *Record) Validate() error {
	if r.Group == "" || r.Epoch == 0 || len(r.Voters) == 0 || r.Lease < MinLease || r.Lease > MaxLease {
		return errors.New("record lacks a group, an epoch, voters or a lease in range")
	}
	return nil
}
