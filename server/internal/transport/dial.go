package transport

import (
	"context"
	"fmt"
	"net"
	"net/http/httptrace"
	"time"
)

// lookupLimit is above a resolver's own time-outs and retries.
const lookupLimit = time.Minute

type dialFunc func(ctx context.Context, address string) (net.Conn, error)

// dialWithin gives a connection timeout to come about, from when the host's name has been looked up.
func dialWithin(ctx context.Context, timeout time.Duration, dial dialFunc, address string) (net.Conn, error) {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	limit := time.AfterFunc(timeout, func() { cancel(fmt.Errorf("dial %s: i/o timeout", address)) })
	defer limit.Stop()
	conn, err := dial(httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{ // net.Dialer calls these too
		DNSStart: func(httptrace.DNSStartInfo) { limit.Reset(lookupLimit) },
		DNSDone:  func(httptrace.DNSDoneInfo) { limit.Reset(timeout) },
	}), address)
	if err != nil && ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	return conn, err
}
