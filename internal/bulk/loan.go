package bulk

import (
	"iter"
	"slices"
)

// Loan stands for bytes that were left out of a text, and holds their Buffer.
type Loan struct {
	// At is the index in the text of the byte that follows them. A Loan lies strictly inside
	// a reply or a command, so there is no doubt about its side when the text is cut between those.
	At    int
	Bytes []byte
	From  *Buffer
}

// Loans belong to one text, and are in its order.
type Loans []Loan

// Size counts the bytes that were left out.
func (l Loans) Size() (n int) {
	for i := range l {
		n += len(l[i].Bytes)
	}
	return n
}

// Split returns those before an index of the text, and those after it.
func (l Loans) Split(at int) (before, after Loans) {
	n := len(l)
	for n > 0 && l[n-1].At > at {
		n--
	}
	return l[:n:n], l[n:]
}

// Shift follows an insertion of so many bytes at an index of the text, or a removal if they are negative.
func (l Loans) Shift(at, by int) {
	_, after := l.Split(at)
	for i := range after {
		after[i].At += by
	}
}

// Cut removes the loans of the text's first n bytes, and returns them. The others then count from n.
func (l *Loans) Cut(n int) (first Loans) {
	if len(*l) == 0 {
		return nil
	}
	first, rest := l.Split(n)
	if rest.Shift(n, -n); len(rest) == 0 {
		*l = nil
		return first
	}
	*l = rest
	taken := slices.Clone(first)
	clear(first) // the rest would keep their buffers from the collector
	return taken
}

// Release ends the loans.
func (l Loans) Release() {
	for i := range l {
		l[i].From.Release()
	}
	clear(l)
}

// Pieces yields the whole of a text, but for its first skip bytes. No piece is empty.
func (l Loans) Pieces(text []byte, skip int) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		give := func(piece []byte) bool {
			skipped := min(skip, len(piece))
			skip -= skipped
			return skipped == len(piece) || yield(piece[skipped:])
		}
		at := 0
		for _, loan := range l {
			if !give(text[at:loan.At]) || !give(loan.Bytes) {
				return
			}
			at = loan.At
		}
		give(text[at:])
	}
}
