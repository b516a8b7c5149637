package spool_test

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/spool"
)

var _ = Describe("Spool", func() {
	data := make([]byte, 20<<20+17)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	fill := func(s *spool.Spool, readersWait bool) {
		for rest := data; len(rest) > 0; {
			s.Throttle(readersWait)
			n, err := s.Write(rest[:min(len(rest), 100_003)])
			Expect(err).NotTo(HaveOccurred())
			rest = rest[n:]
		}
		s.Close(nil)
	}
	expectAll := func(r *spool.Reader) {
		defer r.Close()
		got, err := io.ReadAll(r)
		Expect(err).NotTo(HaveOccurred())
		Expect(bytes.Equal(got, data)).To(BeTrue())
	}

	It("serves a reader that keeps up and one that starts late, and leaves no file", func() {
		dir := GinkgoT().TempDir()
		s := spool.New(dir, 0)
		quick, late := s.NewReader(), s.NewReader()
		go func() {
			defer GinkgoRecover()
			fill(s, false) // it could not finish without spilling, as late reads nothing yet
		}()
		expectAll(quick)
		Expect(os.ReadDir(dir)).To(BeEmpty())
		expectAll(late)
	})

	It("falls back on memory when it cannot spill", func() {
		s := spool.New(filepath.Join(GinkgoT().TempDir(), "missing"), 0)
		r := s.NewReader()
		fill(s, true)
		expectAll(r)
	})

	It("fails writer and reader at its limit", func() {
		s := spool.New(GinkgoT().TempDir(), 1<<20)
		r := s.NewReader()
		defer r.Close()
		_, err := s.Write(data[:2<<20])
		Expect(err).To(MatchError(spool.ErrFull))
		_, err = r.Read(make([]byte, 1))
		Expect(err).To(MatchError(spool.ErrFull))
	})

	It("passes on the writer's failure, and stops a writer with no readers", func() {
		s := spool.New(GinkgoT().TempDir(), 0)
		r, cause := s.NewReader(), errors.New("cause")
		s.Close(cause)
		_, err := r.Read(make([]byte, 1))
		Expect(err).To(MatchError(cause))

		s = spool.New(GinkgoT().TempDir(), 0)
		s.NewReader().Close()
		_, err = s.Write([]byte("x"))
		Expect(err).To(MatchError(io.ErrClosedPipe))
	})
})
