package shard

// Rule is a set of the protocol's rules. The simulator drops them one at a
// time, to show that its checks notice. No setting leads here.
type Rule uint32

// The rules that can be dropped.
const (
	RuleHold            Rule = 1 << iota // the source holds the slots from the end mark on
	RuleReadyCommitted                   // the target says that it is ready only once that is committed
	RuleStayReady                        // a ready import is not dropped without the source's word
	RuleHeldThroughout                   // slots that have been served since the end mark are not given
	RuleOneTerm                          // an attempt ends with its primary's term
	RuleGivenCommitted                   // the target hears of a gift only once that is committed
	RuleAnswerCommitted                  // the source says that it has given up only from a committed log
	RuleOwnEpoch                         // a new primary commits what it has before it speaks
	RuleLaterPrimary                     // a primary from before an attempt does not answer for it
	RuleOneReady                         // a ready import keeps other attempts off its slots
	RuleNotOwned                         // a shard imports no slot that it owns
	RuleFreshOffer                       // an offer is accepted once
	RuleDropOld                          // an import starts without old keys
	RuleHide                             // an import's keys are hidden
	RuleHigherVersion                    // only a higher version replaces an entry
	RuleKeepGift                         // the source keeps the keys until the target has committed them
	RuleStay                             // a shard does not leave in the middle of a move
	RuleMovedOn                          // nobody waits for ever for a shard whose slots have all moved on
	RuleFlushEnds                        // a flush ends an attempt
	RuleFlushWaits                       // a flush waits for a ready import
	RuleOneClaim                         // a group is claimed by one creation
	RuleDoubt                            // after a possible loss, a primary waits for the merged table
	RuleDoubtUntold                      // so does one that cannot know whether there was a loss before it
	RuleYield                            // a shard gives up slots that have a higher version elsewhere
	RuleSaveLost                         // it saves their keys
	RuleSaveCopy                         // either side saves its copy if the other may have lost its own
	RuleComeBack                         // a group that has lost its table is the shard that it was
	RuleReportNews                       // a shard reports entries that the sentinels lack, whoever owns them
)

// Drop is for the simulator.
func (s *Shard) Drop(rules Rule) { s.dropped = rules }

func (s *Shard) keeps(rule Rule) bool { return s.dropped&rule == 0 }
