package api

import (
	"strconv"
	"strings"
)

// tracking is what CLIENT TRACKING was told. Clients that cache insist on it even here,
// where it promises nothing: a sentinel has no keys to invalidate.
type tracking struct {
	on, broadcast, optIn, optOut, noLoop bool
	redirect                             int64
	prefixes                             []string
}

func clientTracking(s *session, args []string) {
	t, problem := parseTracking(args[2], args[3:])
	if problem == "" && t.redirect != 0 && s.server.session(t.redirect) == nil {
		problem = "ERR The client ID you want redirect to does not exist"
	}
	if problem != "" {
		s.out.Error(problem)
		return
	}
	s.update(func(p *profile) { p.tracking = t })
	s.out.OK()
}

func parseTracking(state string, args []string) (t tracking, problem string) {
	flags := map[string]*bool{"BCAST": &t.broadcast, "OPTIN": &t.optIn, "OPTOUT": &t.optOut, "NOLOOP": &t.noLoop}
	for ; len(args) > 0; args = args[1:] {
		switch option := strings.ToUpper(args[0]); {
		case flags[option] != nil:
			*flags[option] = true
		case option == "PREFIX" && len(args) > 1:
			args = args[1:]
			t.prefixes = append(t.prefixes, args[0])
		case option == "REDIRECT" && len(args) > 1:
			args = args[1:]
			var err error
			if t.redirect, err = strconv.ParseInt(args[0], 10, 64); err != nil {
				return t, errNotInteger
			}
		default:
			return t, errSyntax
		}
	}
	switch t.on = strings.EqualFold(state, "on"); {
	case strings.EqualFold(state, "off"):
		return tracking{}, ""
	case !t.on:
		return t, errSyntax
	case len(t.prefixes) > 0 && !t.broadcast:
		return t, "ERR PREFIX option requires BCAST mode to be enabled"
	case t.broadcast && (t.optIn || t.optOut):
		return t, "ERR OPTIN and OPTOUT are not compatible with BCAST"
	case t.optIn && t.optOut:
		return t, "ERR You can't use both OPTIN and OPTOUT"
	}
	return t, ""
}

func (t tracking) target() int64 {
	if !t.on {
		return -1
	}
	return t.redirect
}

func clientGetRedir(s *session, _ []string) { s.out.Int(s.snapshot().tracking.target()) }

func clientCaching(s *session, args []string) {
	yes, no := strings.EqualFold(args[2], "yes"), strings.EqualFold(args[2], "no")
	switch t := s.snapshot().tracking; {
	case !t.on:
		s.out.Error("ERR CLIENT CACHING can be called only when the client is in tracking mode with OPTIN or OPTOUT mode enabled")
	case yes && !t.optIn:
		s.out.Error("ERR CLIENT CACHING YES is only valid when tracking is enabled in OPTIN mode.")
	case no && !t.optOut:
		s.out.Error("ERR CLIENT CACHING NO is only valid when tracking is enabled in OPTOUT mode.")
	case !yes && !no:
		s.out.Error(errSyntax)
	default:
		s.out.OK()
	}
}

func clientTrackingInfo(s *session, _ []string) {
	t := s.snapshot().tracking
	var flags []string
	for _, flag := range []struct {
		name string
		set  bool
	}{{"on", t.on}, {"off", !t.on}, {"bcast", t.broadcast}, {"optin", t.optIn}, {"optout", t.optOut}, {"noloop", t.noLoop}} {
		if flag.set {
			flags = append(flags, flag.name)
		}
	}
	s.out.Map(3)
	s.out.BulkString("flags")
	s.out.Set(len(flags))
	for _, flag := range flags {
		s.out.BulkString(flag)
	}
	s.out.BulkString("redirect")
	s.out.Int(t.target())
	s.out.BulkString("prefixes")
	s.out.Strings(t.prefixes...)
}
