// Package core makes every decision of a sentinel. It has no sockets, clock,
// disk or global randomness, so the same code runs in production and in the
// simulator.
//
// A Core is not safe for concurrent use. Its host, the shell, runs this loop:
//
//  1. Call any number of input methods (Tick, LinkUp, LinkDown, Reply, Hello,
//     Resolved, PeerCommand, the operator calls), each with the current
//     monotonic time. Tick is due when NextTick says.
//  2. Call Drain, and apply the Output in the order of its fields.
//  3. Only then send the replies that PeerCommand and the operator calls
//     returned: a vote must be on disk before anyone hears of it.
//
// Links. The core names each connection that it wants by a LinkID. From Open
// until Close the shell keeps it connected: it dials, authenticates, reports
// LinkUp, and after any failure reports LinkDown and dials again. A failed
// dial or AUTH is a LinkDown too, or a LinkRefused if the port refuses. Redial at once after a break and then at
// least every 50 ms: failover times depend on it. Requests go out in order.
// Those that are pending at a LinkDown, or are sent while the link is down,
// are dropped without a Reply. The core has its own timeouts and replaces a
// stuck link, so the shell needs no read timeout.
//
// For a link to a data node the shell also keeps a second connection that
// subscribes to HelloChannel, and hands every payload to Hello, unparsed.
//
// Credentials and rename-command are the shell's business: Link.Group says
// whose apply.
package core
