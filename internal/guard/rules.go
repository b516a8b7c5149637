package guard

// Rule is a set of the protocol's safety rules. The simulator drops them one
// at a time, to show that its checks notice. No setting leads here.
type Rule uint32

// The rules that can be dropped.
const (
	RulePromise       Rule = 1 << iota // a voter vouches for no epoch below its vote
	RuleSaveVote                       // a voter's promise and record survive a restart
	RuleHighestRecord                  // the winner works from the highest record among its votes
	RuleMajority                       // an election needs a majority of the voters
	RuleSeal                           // a sealed node stops following and serving
	RuleChooseHolder                   // only a node that holds everything is appointed
	RuleRecordFirst                    // the record is chosen before the appointment
	RuleWaitMembers                    // a write waits for every member
	RuleDropByRecord                   // a member is waited for until its removal is chosen
	RuleJoinCaughtUp                   // a new member holds everything acknowledged
	RuleLease                          // a primary serves only under a lease
	RuleOutwaitLease                   // the winner lets the old leases run out
	RuleBootFenced                     // a restarted primary waits to be appointed
	RuleNewRun                         // a restarted node is no member
	RuleEpochFirst                     // offsets are not compared across epochs
	RuleNewVoter                       // a wiped sentinel is not the voter that it was
	RuleTakeOverAll                    // new voters take over only by sealing every member
	RuleFloor                          // a restarted member counts only if its disk has reached the floor
	RuleModeCaughtUp                   // a record says replicated only once its members hold everything
	RuleShortLease                     // a command needs the record's lease, however lately the primary was in touch
	RuleDoubtRefusal                   // a port that refuses is no proof that the primary has stopped
	RuleHasteInStep                    // under fenced, a refusal starts an election only if a replica had kept up
)

// Keeps reports whether rule is in force, given that the set r is dropped.
func (r Rule) Keeps(rule Rule) bool { return r&rule == 0 }
