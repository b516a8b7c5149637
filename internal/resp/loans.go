package resp

import "picket/internal/bulk"

// BulkFrom is Bulk for a string that may lie in a buffer. It then holds that, and does not copy.
func (w *Writer) BulkFrom(b []byte, from *bulk.Buffer) {
	if !w.Borrows || !from.Lends(b) {
		w.Bulk(b)
	} else if w.fits(0) {
		w.Buf = appendHeader(w.Buf, '$', int64(len(b)))
		w.borrow(b, from)
		w.Buf = append(w.Buf, '\r', '\n')
	}
}

// CommandFrom writes a request, with each argument as BulkFrom does.
func (w *Writer) CommandFrom(args [][]byte, from *bulk.Buffer) {
	if from == nil {
		w.Buf = AppendCommand(w.Buf, args...)
		return
	}
	w.Array(len(args))
	for _, arg := range args {
		w.BulkFrom(arg, from)
	}
}

// RawFrom is BulkFrom for bytes that are encoded already. The Limit is not asked.
func (w *Writer) RawFrom(p []byte, from *bulk.Buffer) {
	if last := len(p) - 1; w.Borrows && from.Lends(p) {
		w.Buf = append(w.Buf, p[0])
		w.borrow(p[1:last], from)
		p = p[last:]
	}
	w.Buf = append(w.Buf, p...)
}

func (w *Writer) borrow(p []byte, from *bulk.Buffer) {
	// Keeping p itself would move every caller's small arguments to the heap.
	w.Loans = append(w.Loans, bulk.Loan{At: len(w.Buf), Bytes: from.From(p)[:len(p)], From: from.Hold()})
	w.lent += len(p)
}

// Len counts the bytes that have been written, with those of the Loans.
func (w *Writer) Len() int { return len(w.Buf) + w.lent }

// TakeLoans goes with removing the first n bytes of Buf, and returns the loans that lie in those.
func (w *Writer) TakeLoans(n int) (taken bulk.Loans) {
	if w.lent > 0 {
		taken = w.Loans.Cut(n)
		w.lent -= taken.Size()
	}
	return taken
}

// Swap exchanges what two Writers have written, and none of their settings.
func (w *Writer) Swap(other *Writer) {
	w.Buf, other.Buf = other.Buf, w.Buf
	w.Loans, other.Loans = other.Loans, w.Loans
	w.lent, other.lent = other.lent, w.lent
}

// Copy adds what another Writer has between two marks, and holds its loans.
func (w *Writer) Copy(other *Writer, from, to Mark) {
	loans, _ := other.Loans.Split(int(to))
	_, loans = loans.Split(int(from))
	for _, loan := range loans {
		w.Buf, from = append(w.Buf, other.Buf[from:loan.At]...), Mark(loan.At)
		w.borrow(loan.Bytes, loan.From)
	}
	w.Buf = append(w.Buf, other.Buf[from:to]...)
}

func (w *Writer) dropLoans(mark Mark) {
	kept, dropped := w.Loans.Split(int(mark))
	w.Loans, w.lent = kept, w.lent-dropped.Size()
	dropped.Release()
}
