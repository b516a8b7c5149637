package conncmd

import (
	"picket/internal/resp"
	"picket/internal/version"
)

// Greeting is what HELLO needs of a connection and of its program.
type Greeting struct {
	ID   int64
	Mode string // "standalone" or "sentinel"
	Role string // left out if empty
	// LogIn changes the connection's user, or returns why not.
	LogIn func(user, password []byte) (refusal string)
	// MustLogIn is asked after any LogIn.
	MustLogIn func() bool
	SetName   func(string)
}

type helloRequest struct {
	resp3 bool
	login [][]byte // user and password, or nil
	name  *string
}

// Hello answers HELLO, and sets w.RESP3 if it succeeds.
func Hello(w *resp.Writer, args [][]byte, g Greeting) {
	r, refusal := parseHello(args[1:], w.RESP3)
	if refusal == "" && r.login != nil {
		refusal = g.LogIn(r.login[0], r.login[1])
	}
	if refusal == "" && g.MustLogIn() {
		refusal = "NOAUTH HELLO must be called with the client already authenticated, otherwise the HELLO <proto> AUTH <user> <pass> " +
			"option can be used to authenticate the client and select the RESP protocol version at the same time"
	}
	if !accept(w, refusal) {
		return
	}
	if r.name != nil {
		g.SetName(*r.name)
	}
	w.RESP3 = r.resp3
	fields := 6
	if g.Role != "" {
		fields++
	}
	w.Map(fields)
	textField(w, "server", "redis")
	textField(w, "version", version.Redis)
	w.BulkString("proto")
	w.Int(Protocol(r.resp3))
	w.BulkString("id")
	w.Int(g.ID)
	textField(w, "mode", g.Mode)
	if g.Role != "" {
		textField(w, "role", g.Role)
	}
	w.BulkString("modules")
	w.Array(0)
}

// Protocol is the version of RESP, as a number.
func Protocol(resp3 bool) int64 {
	if resp3 {
		return 3
	}
	return 2
}

func parseHello(args [][]byte, resp3 bool) (r helloRequest, refusal string) {
	if len(args) == 0 {
		return helloRequest{resp3: resp3}, ""
	}
	proto, ok := resp.ParseInt(args[0])
	if !ok {
		return r, "ERR Protocol version is not an integer or out of range"
	}
	if proto != 2 && proto != 3 {
		return r, "NOPROTO unsupported protocol version"
	}
	r.resp3 = proto == 3
	for rest := args[1:]; len(rest) > 0; {
		switch {
		case is(rest[0], "AUTH") && len(rest) >= 3:
			r.login, rest = rest[1:3], rest[3:]
		case is(rest[0], "SETNAME") && len(rest) >= 2:
			if !IsPlainWord(rest[1]) {
				return r, errClientName
			}
			r.name, rest = new(string(rest[1])), rest[2:]
		default:
			return r, "ERR Syntax error in HELLO option '" + string(rest[0]) + "'"
		}
	}
	return r, ""
}
