package conncmd

import (
	"slices"
	"strings"

	"picket/internal/resp"
)

// Tracking is a connection's CLIENT TRACKING state. A nil *Tracking is off.
type Tracking struct {
	Redirect                         int64
	Broadcast, OptIn, OptOut, NoLoop bool
	// Prefixes only grows while tracking stays on. With Broadcast it is never empty: "" stands for all keys.
	Prefixes []string
	// Exception is CLIENT CACHING, which the caller clears after the next command or transaction.
	Exception bool
	// RedirectBroken is for the caller to set once Redirect has gone.
	RedirectBroken bool
}

// Track answers CLIENT TRACKING, and returns the state to take have's place, which it leaves unchanged.
// The prefixes that it adds come after have's.
func Track(w *resp.Writer, args [][]byte, have *Tracking, exists func(id int64) bool) (next *Tracking, ok bool) {
	next, refusal := parseTracking(args[3:], exists)
	switch {
	case refusal != "":
	case is(args[2], "OFF"):
		next = nil
	case is(args[2], "ON"):
		if refusal = next.conflict(have); refusal == "" {
			next.inherit(have)
		}
	default:
		refusal = errSyntax
	}
	if !replyOK(w, refusal) {
		return have, false
	}
	return next, true
}

func parseTracking(args [][]byte, exists func(id int64) bool) (_ *Tracking, refusal string) {
	t := &Tracking{}
	switches := map[string]*bool{"BCAST": &t.Broadcast, "OPTIN": &t.OptIn, "OPTOUT": &t.OptOut, "NOLOOP": &t.NoLoop}
	for ; len(args) > 0; args = args[1:] {
		switch option := upper(args[0]); {
		case switches[option] != nil:
			*switches[option] = true
		case option == "PREFIX" && len(args) > 1:
			args = args[1:]
			t.Prefixes = append(t.Prefixes, string(args[0]))
		case option == "REDIRECT" && len(args) > 1:
			args = args[1:]
			id, ok := resp.ParseInt(args[0])
			switch {
			case t.Redirect != 0:
				return nil, "ERR A client can only redirect to a single other client"
			case !ok:
				return nil, errNotInteger
			case !exists(id):
				return nil, "ERR The client ID you want redirect to does not exist"
			}
			t.Redirect = id
		default:
			return nil, errSyntax
		}
	}
	return t, ""
}

// conflict returns why t cannot be switched on over have.
func (t *Tracking) conflict(have *Tracking) string {
	const first = " before disabling tracking for this client, and then re-enabling it with a different mode."
	switch {
	case !t.Broadcast && len(t.Prefixes) > 0:
		return "ERR PREFIX option requires BCAST mode to be enabled"
	case have != nil && have.Broadcast != t.Broadcast:
		return "ERR You can't switch BCAST mode on/off" + first
	case t.Broadcast && (t.OptIn || t.OptOut):
		return "ERR OPTIN and OPTOUT are not compatible with BCAST"
	case t.OptIn && t.OptOut:
		return "ERR You can't use both OPTIN and OPTOUT"
	case have != nil && (t.OptIn && have.OptOut || t.OptOut && have.OptIn):
		return "ERR You can't switch OPTIN/OPTOUT mode" + first
	}
	return overlap(t.Prefixes, have.prefixes())
}

func overlap(added, had []string) (refusal string) {
	const rule = "'. Prefixes for a single client must not overlap."
	for i, prefix := range added {
		overlaps := func(other string) bool { return strings.HasPrefix(prefix, other) || strings.HasPrefix(other, prefix) }
		if j := slices.IndexFunc(had, overlaps); j >= 0 {
			return "ERR Prefix '" + prefix + "' overlaps with an existing prefix '" + had[j] + rule
		}
		if j := slices.IndexFunc(added[i+1:], overlaps); j >= 0 {
			return "ERR Prefix '" + prefix + "' overlaps with another provided prefix '" + added[i+1+j] + rule
		}
	}
	return ""
}

func (t *Tracking) inherit(have *Tracking) {
	if t.Broadcast && len(t.Prefixes) == 0 && !slices.Contains(have.prefixes(), "") {
		t.Prefixes = []string{""}
	}
	t.Prefixes = slices.Concat(have.prefixes(), t.Prefixes)
}

func (t *Tracking) prefixes() []string {
	if t == nil {
		return nil
	}
	return t.Prefixes
}

// Target is what CLIENT GETREDIR answers.
func (t *Tracking) Target() int64 {
	if t == nil {
		return -1
	}
	return t.Redirect
}

// Caching answers CLIENT CACHING. If it is ok, the caller sets Exception.
func (t *Tracking) Caching(w *resp.Writer, args [][]byte) (ok bool) {
	refusal := ""
	switch yes, no := is(args[2], "YES"), is(args[2], "NO"); {
	case t == nil:
		refusal = "ERR CLIENT CACHING can be called only when the client is in tracking mode with OPTIN or OPTOUT mode enabled"
	case yes && !t.OptIn:
		refusal = "ERR CLIENT CACHING YES is only valid when tracking is enabled in OPTIN mode."
	case no && !t.OptOut:
		refusal = "ERR CLIENT CACHING NO is only valid when tracking is enabled in OPTOUT mode."
	case !yes && !no:
		refusal = errSyntax
	}
	return replyOK(w, refusal)
}

// Info answers CLIENT TRACKINGINFO.
func (t *Tracking) Info(w *resp.Writer) {
	flags := t.flags()
	w.Map(3)
	w.BulkString("flags")
	w.Set(len(flags))
	for _, name := range flags {
		w.BulkString(name)
	}
	w.BulkString("redirect")
	w.Int(t.Target())
	w.BulkString("prefixes")
	w.Strings(slices.Sorted(slices.Values(t.prefixes()))...)
}

func (t *Tracking) flags() []string {
	if t == nil {
		return []string{"off"}
	}
	names := []string{"on"}
	for _, flag := range []struct {
		name string
		set  bool
	}{
		{"bcast", t.Broadcast}, {"optin", t.OptIn}, {"caching-yes", t.OptIn && t.Exception}, {"optout", t.OptOut},
		{"caching-no", t.OptOut && t.Exception}, {"noloop", t.NoLoop}, {"broken_redirect", t.RedirectBroken},
	} {
		if flag.set {
			names = append(names, flag.name)
		}
	}
	return names
}
