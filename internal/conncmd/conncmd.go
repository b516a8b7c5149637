// Package conncmd is what a data node and a sentinel have in common in the commands about a connection:
// PING, HELLO, CLIENT and COMMAND, with their syntax, refusals and replies. AUTH and ACL are in
// package acl, and subscriptions in package pubsub.
//
// It keeps no sessions and does no locking. Functions take the whole request, whose arity has been
// checked, and write to w. One that returns ok has written the refusal when that is false.
package conncmd

import (
	"bytes"
	"slices"
	"strings"

	"picket/internal/acl"
	"picket/internal/pubsub"
	"picket/internal/resp"
)

const (
	errSyntax     = "ERR syntax error"
	errNotInteger = "ERR value is not an integer or out of range"

	// shown is how many bytes of a request an error repeats.
	shown = 128
)

func is(arg []byte, word string) bool { return strings.EqualFold(string(arg), word) }

func upper(arg []byte) string { return strings.ToUpper(string(arg)) }

func clip(arg []byte, size int) string {
	text, _, _ := strings.Cut(string(arg[:min(len(arg), size)]), "\x00") // as in Redis, which prints it as a C string
	return text
}

// accept writes the refusal, if there is one.
func accept(w *resp.Writer, refusal string) (ok bool) {
	if refusal != "" {
		w.Error(refusal)
	}
	return refusal == ""
}

func replyOK(w *resp.Writer, refusal string) (ok bool) {
	if ok = accept(w, refusal); ok {
		w.OK()
	}
	return ok
}

func textField(w *resp.Writer, name, value string) {
	w.BulkString(name)
	w.BulkString(value)
}

// WrongArity is the refusal of a command, or of "parent|subcommand", with too few or too many arguments.
func WrongArity(name string) string {
	return "ERR wrong number of arguments for '" + name + "' command"
}

// UnknownCommand is the refusal of a request whose first word is no command.
func UnknownCommand(args [][]byte) string {
	rest := ""
	for _, arg := range args[1:] {
		if len(rest) >= shown {
			break
		}
		rest += "'" + clip(arg, shown-len(rest)) + "' "
	}
	return "ERR unknown command '" + clip(args[0], shown) + "', with args beginning with: " + rest
}

// UnknownSubcommand is the refusal of a request whose second word is no subcommand of the first.
func UnknownSubcommand(args [][]byte) string {
	return "ERR unknown subcommand '" + clip(args[1], shown) + "'. Try " + upper(args[0]) + " HELP."
}

func subcommandSyntax(args [][]byte) string {
	return "ERR unknown subcommand or wrong number of arguments for '" + clip(args[1], shown) + "'. Try " + upper(args[0]) + " HELP."
}

// NotWhileSubscribed is the refusal of a command from a RESP2 subscriber.
func NotWhileSubscribed(name string) string {
	return "ERR Can't execute '" + name + "': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET are allowed in this context"
}

// LostAccess reports whether a connection must close, as its user is gone or may no longer hear one of its subscriptions.
func LostAccess(user *acl.User, subs *pubsub.Subscriptions) bool {
	return user.Deleted() || slices.ContainsFunc([]pubsub.Kind{pubsub.Channel, pubsub.Pattern, pubsub.Shard}, func(kind pubsub.Kind) bool {
		forbidden := func(name string) bool { return !user.MaySubscribe(name, kind == pubsub.Pattern) }
		return subs.Count(kind) > 0 && slices.ContainsFunc(subs.Names(kind), forbidden)
	})
}

// Ping answers PING.
func Ping(w *resp.Writer, args [][]byte, subscribed bool) {
	switch {
	case len(args) > 2:
		w.Error(WrongArity("ping"))
	case subscribed && !w.RESP3:
		w.Strings("pong", string(bytes.Join(args[1:], nil)))
	case len(args) == 2:
		w.Bulk(args[1])
	default:
		w.Simple("PONG")
	}
}
