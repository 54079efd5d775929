package eval

import "github.com/lockstep/lockstep/internal/value"

// A Tell gives the first message that says something, and messages come in any order. So its results are just the messages that
// can be heard at all, and nothing if the others are enough. That takes no call of the fold, however many there are to forge.

// tellsPlainly reports whether that covers a receiver. A trail needs the cost of each list, and faults act on single copies.
func (c *stageCache) tellsPlainly(r *receiver) bool {
	return c.Tells != nil && c.shortcuts.Tells && !c.Tracing && c.mergeable() && len(c.deviation.Faults) == 0 && !value.IsIdle(r.own) && !value.IsIdle(r.init)
}

func (c *stageCache) hearTell(index word, classes []class) word {
	quota, nothing := c.quota(classes), c.nothing
	spare, forges, forgesSilence, mustSpeak := quota.Spare, false, false, false
	var spoken []word
	for _, cl := range classes {
		forgeable := cl.Forgeable && quota.Lies > 0
		forges = forges || forgeable
		switch m := c.unseal(cl.message).message; {
		case m == c.Value(nothing) || value.IsIdle(m):
			forgesSilence = forgesSilence || forgeable
		case cl.Sent > 0 || forgeable:
			spoken, spare, mustSpeak = append(spoken, cl.message), spare-cl.Sent, mustSpeak || cl.Must > 0
		}
	}
	if quota.Spare+quota.Lies*int(flag(forges)) < 0 {
		spoken = nil
	}
	if !mustSpeak && spare+quota.Lies*int(flag(forgesSilence)) >= 0 {
		spoken = append(spoken, nothing)
	}
	for _, message := range spoken {
		c.Offer(c.settleOnce(index, message, c.unseal(message).message), 0)
	}
	return c.TakeOptions()
}
