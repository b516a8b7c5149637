package names_test

import (
	"context"
	"errors"
	"net/netip"
	"testing"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/sentinel/internal/names"
)

func TestNames(t *testing.T) {
	RegisterFailHandler(Fail)
	SetDefaultEventuallyTimeout(20 * time.Second)
	RunSpecs(t, "names")
}

var _ = Describe("Resolver", func() {
	var (
		resolver *names.Resolver
		answers  chan []netip.Addr // nil stands for a name that is gone
		first    = []netip.Addr{netip.MustParseAddr("127.0.0.2")}
	)

	BeforeEach(func() {
		answers = make(chan []netip.Addr, 1)
		resolver = names.NewResolver(func(ctx context.Context, _ string) ([]netip.Addr, error) {
			select {
			case addrs := <-answers:
				if addrs == nil {
					return nil, errors.New("no such host")
				}
				return addrs, nil
			case <-ctx.Done():
				return nil, ctx.Err()
			}
		})
		DeferCleanup(resolver.Close)
	})

	It("does not wait for a look-up that hangs", func() {
		Expect(resolver.Known("node")).To(BeEmpty())
		ctx, cancel := context.WithTimeout(context.Background(), time.Millisecond)
		defer cancel()
		Expect(resolver.Resolve(ctx, "node")).Error().To(MatchError(context.DeadlineExceeded))
	})

	It("keeps the address of a name that vanishes, and follows one that moves", func(ctx SpecContext) {
		answers <- first
		Expect(resolver.Resolve(ctx, "node")).To(Equal(first))

		answers <- nil
		Eventually(func() chan []netip.Addr { resolver.Known("node"); return answers }).Should(BeEmpty())
		Consistently(resolver.Known).WithArguments("node").Should(Equal(first))

		moved := []netip.Addr{netip.MustParseAddr("127.0.0.3")}
		answers <- moved
		Eventually(resolver.Known).WithArguments("node").Should(Equal(moved))
	})

	It("names the cause when a host has never resolved", func(ctx SpecContext) {
		answers <- nil
		Expect(resolver.Resolve(ctx, "node")).Error().To(MatchError("resolve node: no such host"))
	})
})
