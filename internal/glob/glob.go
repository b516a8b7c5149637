// Package glob matches Redis's patterns: *, ?, [a-z], [^a-z] and \ to escape.
package glob

import "picket/internal/resp"

// Match reports whether the whole of s matches pattern. It takes at most
// len(pattern) × len(s) steps, whatever the pattern.
func Match[P, S resp.Text](pattern P, s S) bool {
	// Only the latest star ever needs to take more text.
	p, i, afterStar, starEnd := 0, 0, -1, 0
	for i < len(s) {
		if p < len(pattern) && pattern[p] == '*' {
			p++
			afterStar, starEnd = p, i
			continue
		}
		if next, ok := matchOne(pattern, p, s[i]); ok {
			p, i = next, i+1
			continue
		}
		if afterStar < 0 {
			return false
		}
		starEnd++
		p, i = afterStar, starEnd
	}
	for p < len(pattern) && pattern[p] == '*' {
		p++
	}
	return p == len(pattern)
}

// matchOne matches c against the element at p and returns where the next one starts.
func matchOne[P resp.Text](pattern P, p int, c byte) (next int, ok bool) {
	switch {
	case p == len(pattern):
		return p, false
	case pattern[p] == '?':
		return p + 1, true
	case pattern[p] == '[':
		return matchClass(pattern, p+1, c)
	case pattern[p] == '\\' && p+1 < len(pattern):
		p++
	}
	return p + 1, pattern[p] == c
}

// matchClass reads a class from after its bracket. One left open ends with the pattern.
func matchClass[P resp.Text](pattern P, p int, c byte) (next int, ok bool) {
	negated := p < len(pattern) && pattern[p] == '^'
	if negated {
		p++
	}
	for ; p < len(pattern) && pattern[p] != ']'; p++ {
		low, high := pattern[p], pattern[p]
		switch {
		case low == '\\' && p+1 < len(pattern):
			p++
			low, high = pattern[p], pattern[p]
		case p+2 < len(pattern) && pattern[p+1] == '-':
			p += 2
			low, high = min(low, pattern[p]), max(low, pattern[p])
		}
		ok = ok || low <= c && c <= high
	}
	return min(p+1, len(pattern)), ok != negated
}
