package reshard

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"picket/internal/inspect"
	"picket/internal/slots"
)

// Share is the slots of one group.
type Share struct {
	Group string
	Slots slots.Set
}

// ParseShares reads the arguments of a creation, each "group" or "group=0-5460,6000".
// The groups without slots share the rest evenly, in the order given.
func ParseShares(args []string) ([]Share, error) {
	if len(args) == 0 {
		return nil, errors.New("name the groups of the cluster")
	}
	rest, open := slots.All(), 0
	var shares []Share
	for _, arg := range args {
		share, err := parseShare(arg)
		if err != nil {
			return nil, err
		}
		for _, other := range shares {
			if other.Group == share.Group {
				return nil, fmt.Errorf("%s is named twice", share.Group)
			}
			if both := other.Slots.And(share.Slots); !both.IsZero() {
				return nil, fmt.Errorf("slots %s are given to both %s and %s", inspect.Brief(both), other.Group, share.Group)
			}
		}
		if share.Slots.IsZero() {
			open++
		}
		shares, rest = append(shares, share), rest.Without(share.Slots)
	}
	switch {
	case open == 0 && !rest.IsZero():
		return nil, fmt.Errorf("no group is given slots %s, and a cluster needs an owner for each", inspect.Brief(rest))
	case open > rest.Len():
		return nil, fmt.Errorf("%d slots are left for the %d groups that are given none; add those after the creation", rest.Len(), open)
	}
	total, dealt := rest.Len(), 0
	for i := range shares {
		if shares[i].Slots.IsZero() {
			dealt++
			// Rounding to the nearest gives the ranges that redis-cli does.
			upTo := (2*total*dealt + open) / (2 * open)
			shares[i].Slots = lowest(rest, upTo-(total-rest.Len()))
			rest = rest.Without(shares[i].Slots)
		}
	}
	return shares, nil
}

func parseShare(arg string) (Share, error) {
	at := strings.LastIndexByte(arg, '=')
	if at < 0 {
		return Share{Group: arg}, nil
	}
	set, err := slots.ParseSet(arg[at+1:])
	if err == nil && set.IsZero() {
		err = errors.New(`"=" must be followed by slots, such as 0-5460,6000`)
	}
	if err != nil {
		return Share{}, fmt.Errorf("the slots of %s: %w", arg[:at], err)
	}
	return Share{arg[:at], set}, nil
}

// lowest returns a set's first n slots.
func lowest(set slots.Set, n int) (part slots.Set) {
	for slot := range set.Each() {
		if n--; n < 0 {
			break
		}
		part.Add(slot)
	}
	return part
}

// Transfer is a move that is planned.
type Transfer struct {
	From  string    `json:"from"`
	To    string    `json:"to"`
	Slots slots.Set `json:"slots"`
}

func (t Transfer) String() string {
	return fmt.Sprintf("%s (%d) from %s to %s", inspect.Brief(t.Slots), t.Slots.Len(), t.From, t.To)
}

// gather plans to bring some slots to one group.
func gather(shares []Share, set slots.Set, to string) (plan []Transfer) {
	for _, s := range shares {
		if part := s.Slots.And(set); s.Group != to && !part.IsZero() {
			plan = append(plan, Transfer{s.Group, to, part})
		}
	}
	return plan
}

// level plans to give all groups as many slots, give or take one, and moves the fewest that it can.
func level(shares []Share) []Transfer {
	total, sizes := 0, sizesOf(shares)
	for _, size := range sizes {
		total += size
	}
	quota := map[string]int{}
	for i, s := range slices.SortedStableFunc(slices.Values(shares), func(a, b Share) int { return cmp.Compare(sizes[b.Group], sizes[a.Group]) }) {
		quota[s.Group] = total / len(shares)
		if i < total%len(shares) {
			quota[s.Group]++
		}
	}
	return meet(shares, quota)
}

// drain plans to hand one group's slots to those that have the fewest. No other slot moves.
func drain(shares []Share, leaving string) []Transfer {
	quota := sizesOf(shares)
	others := slices.DeleteFunc(slices.Clone(shares), func(s Share) bool { return s.Group == leaving })
	for ; quota[leaving] > 0; quota[leaving]-- {
		quota[slices.MinFunc(others, func(a, b Share) int { return cmp.Compare(quota[a.Group], quota[b.Group]) }).Group]++
	}
	return meet(shares, quota)
}

func sizesOf(shares []Share) map[string]int {
	sizes := map[string]int{}
	for _, s := range shares {
		sizes[s.Group] = s.Slots.Len()
	}
	return sizes
}

// meet plans to give each group its quota. Groups give up their highest slots.
func meet(shares []Share, quota map[string]int) (plan []Transfer) {
	sizes := sizesOf(shares)
	for _, from := range shares {
		spare := from.Slots.Without(lowest(from.Slots, quota[from.Group]))
		for _, to := range shares {
			if lack := quota[to.Group] - sizes[to.Group]; lack > 0 && !spare.IsZero() {
				part := lowest(spare, lack)
				plan, spare = append(plan, Transfer{from.Group, to.Group, part}), spare.Without(part)
				sizes[to.Group] += part.Len()
			}
		}
	}
	return plan
}
