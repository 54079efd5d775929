package abd

import "github.com/lockstep/lockstep/sync"

// NoWriteBack is only a regular register: of two reads during a write, the first may see it and the second not.
var NoWriteBack = func() sync.Protocol[State] {
	p := Protocol
	p.Variant, p.Summary, p.Flawed = "no-write-back", "a read returns as soon as it has asked a majority", true
	p.Body = func(s *sync.Scope, x State) sync.Prog[State] {
		x = write(s, x)
		x.Read = query(s, x)
		return sync.Ret(x)
	}
	return p
}()
