// Package info reads the replies that describe a server: INFO, and the entries of SENTINEL and CLIENT LIST.
package info

import (
	"net"
	"slices"
	"strconv"
	"strings"
)

// Fields is an INFO reply, or one entry of a SENTINEL reply.
type Fields map[string]string

// Int returns a numeric field, or 0 if it is missing.
func (f Fields) Int(name string) int64 {
	n, _ := strconv.ParseInt(f[name], 10, 64)
	return n
}

// List returns the items of a comma-separated field.
func (f Fields) List(name string) []string {
	return strings.FieldsFunc(f[name], func(r rune) bool { return r == ',' })
}

// Addr returns the address in a SENTINEL entry.
func (f Fields) Addr() string { return net.JoinHostPort(f["ip"], f["port"]) }

// Follows returns the address that a replica's INFO names as its primary, or "" for a primary.
func (f Fields) Follows() string {
	if f["master_host"] == "" {
		return ""
	}
	return net.JoinHostPort(f["master_host"], f["master_port"])
}

// Healthy reports whether a sentinel's entry shows an instance that it is connected to and that answers.
func (f Fields) Healthy() bool {
	return !slices.ContainsFunc(f.List("flags"), func(flag string) bool {
		return flag == "s_down" || flag == "o_down" || flag == "disconnected"
	})
}

// Replicas returns the replicas that a primary's INFO lists, by address.
func (f Fields) Replicas() map[string]Fields {
	replicas := map[string]Fields{}
	for i := 0; f["slave"+strconv.Itoa(i)] != ""; i++ {
		replica := Pairs(f.List("slave" + strconv.Itoa(i)))
		replicas[replica.Addr()] = replica
	}
	return replicas
}

// Pairs reads items of the form name=value.
func Pairs(items []string) Fields {
	fields := Fields{}
	for _, item := range items {
		name, value, _ := strings.Cut(item, "=")
		fields[name] = value
	}
	return fields
}

// Parse reads the text of an INFO reply.
func Parse(text string) Fields {
	fields := Fields{}
	for line := range strings.Lines(text) {
		if name, value, ok := strings.Cut(strings.TrimRight(line, "\r\n"), ":"); ok {
			fields[name] = value
		}
	}
	return fields
}

// Select is Parse for the wanted fields only. Their values are copies, so keeping one does not keep the text.
func Select(text string, wanted func(name string) bool) Fields {
	fields := Fields{}
	for line := range strings.Lines(text) {
		if name, value, ok := strings.Cut(line, ":"); ok && wanted(name) {
			fields[name] = strings.Clone(strings.TrimRight(value, "\r\n"))
		}
	}
	return fields
}
