package guard

import "time"

// Leeway is how long a primary may leave a sentinel's order unanswered, without risk to its lease or of seeming down.
func (g *Guard) Leeway() time.Duration {
	if g.term == nil {
		return 0
	}
	return g.term.lagLimit()
}
