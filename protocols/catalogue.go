// Package protocols lists the catalogue. Each protocol has a package of its own below this one,
// written against the public API alone.
package protocols

import (
	"github.com/lockstep/lockstep/protocols/abd"
	"github.com/lockstep/lockstep/protocols/benor"
	"github.com/lockstep/lockstep/protocols/benorbyzantine"
	"github.com/lockstep/lockstep/protocols/bosco"
	"github.com/lockstep/lockstep/protocols/bracha"
	"github.com/lockstep/lockstep/protocols/chandratoueg"
	"github.com/lockstep/lockstep/protocols/floodset"
	"github.com/lockstep/lockstep/protocols/hotstuff"
	"github.com/lockstep/lockstep/protocols/jolteon"
	"github.com/lockstep/lockstep/protocols/onethird"
	"github.com/lockstep/lockstep/protocols/paxos"
	"github.com/lockstep/lockstep/protocols/pbft"
	"github.com/lockstep/lockstep/protocols/phaseking"
	"github.com/lockstep/lockstep/protocols/raft"
	"github.com/lockstep/lockstep/protocols/seqpaxos"
	"github.com/lockstep/lockstep/protocols/simplepaxos"
	"github.com/lockstep/lockstep/protocols/simplevote"
	"github.com/lockstep/lockstep/protocols/syncbft"
	"github.com/lockstep/lockstep/protocols/tendermint"
	"github.com/lockstep/lockstep/protocols/twophase"
	"github.com/lockstep/lockstep/sync"
)

// All lists every protocol of the catalogue, each followed by its variants.
func All() []sync.AnyProtocol {
	return []sync.AnyProtocol{
		simplevote.Protocol,
		bosco.Protocol, bosco.Asymmetric, bosco.Hasty,
		seqpaxos.Protocol, seqpaxos.Consecutive, seqpaxos.Unrolled, seqpaxos.Unbounded, seqpaxos.Hasty, seqpaxos.AnyRound,
		paxos.Protocol, paxos.Thesis, paxos.OwnValue, paxos.Lowest,
		simplepaxos.Protocol, simplepaxos.AsPrinted,
		chandratoueg.Protocol, chandratoueg.Halting, chandratoueg.NoStamps,
		benor.Protocol, benor.AdoptOnTwo, benor.Common,
		benorbyzantine.Protocol,
		onethird.Protocol, onethird.Majority,
		bracha.Protocol, bracha.ShortEcho,
		twophase.Protocol,
		raft.Protocol, raft.OldTerm,
		abd.Protocol, abd.NoWriteBack,
		pbft.Protocol, pbft.NoCommit,
		tendermint.Protocol, tendermint.StaleUnlock, tendermint.NoValid,
		hotstuff.Protocol, hotstuff.NoLock, hotstuff.TwoPhase,
		jolteon.Protocol, jolteon.Gaps,
		floodset.Protocol,
		phaseking.Protocol,
		syncbft.Protocol, syncbft.NoForward,
	}
}
