package differential

import (
	"strings"

	"picket/internal/resp"
)

// What Redis changed between 7.0 and 7.2, besides the digits of floats (sameFloat).

var _ = except(exception{Name: "small lists and sets are listpacks", Applies: func(args []string, got, want resp.Value) bool {
	return is(args, "OBJECT ENCODING") && got.Text == "listpack" && (want.Text == "quicklist" || want.Text == "hashtable")
}})

var _ = except(exception{Name: "the error for unbalanced streams names the command", Applies: func(_ []string, got, want resp.Value) bool {
	return strings.HasPrefix(got.Text, "ERR Unbalanced 'xread") && strings.HasPrefix(want.Text, "ERR Unbalanced XREAD")
}})

var _ = except(exception{Name: "XADD says that a millisecond's IDs have run out", Applies: func(args []string, got, want resp.Value) bool {
	return is(args, "XADD") && strings.Contains(got.Text, "equal or smaller") && want.Text == "ERR Elements are too large to be stored"
}})

var _ = except(exception{Name: "XSETID refuses an ID below the greatest deleted", Diverges: true, Applies: func(args []string, got, _ resp.Value) bool {
	return is(args, "XSETID") && strings.HasSuffix(got.Text, "current max_deleted_entry_id")
}})

var _ = except(exception{Name: "a read or claim that gets nothing creates its consumer", Applies: func(args []string, got, want resp.Value) bool {
	return is(args, "XGROUP CREATECONSUMER") && got.String() == ":0" && want.String() == ":1"
}})

var _ = except(exception{Name: "7.2 names the user in an ACL denial", Applies: func(args []string, got, want resp.Value) bool {
	return is(args, "ACL DRYRUN") && strings.HasPrefix(want.Text, "This user has no") && strings.HasPrefix(got.Text, "User u has no")
}})

var _ = except(exception{Name: "a timeout that overflows is out of range, not negative", Applies: func(_ []string, got, want resp.Value) bool {
	return strings.HasPrefix(got.Text, "ERR timeout is") && strings.HasSuffix(got.Text, "out of range") && want.Text == "ERR timeout is negative"
}})

var _ = except(exception{Name: "LPOS refuses the one RANK that has no opposite", Applies: func(args []string, got, _ resp.Value) bool {
	return is(args, "LPOS") && strings.Contains(strings.Join(args, " "), " -9223372036854775808") && strings.Contains(got.Text, "value must between")
}})

var _ = except(exception{Name: "ZRANK takes WITHSCORE", Applies: func(args []string, got, want resp.Value) bool {
	return is(args, "ZRANK", "ZREVRANK") && len(args) == 4 && got.Text == "ERR syntax error" && strings.HasPrefix(strings.ToLower(want.Text), "err wrong number")
}})

var _ = except(exception{Name: "a BLOCK time that overflows is refused", Diverges: true, Applies: func(args []string, got, _ resp.Value) bool {
	return strings.Contains(strings.ToUpper(strings.Join(args, " ")), " BLOCK 9223372036854775807") && got.Text == "ERR timeout is out of range"
}})

var _ = except(exception{Name: "scripts may call WAIT", Applies: func(args []string, _, want resp.Value) bool {
	return is(args, "WAIT") && want.Text == "ERR This Redis command is not allowed from script"
}})
