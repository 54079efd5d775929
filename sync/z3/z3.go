// Package z3 runs the SMT solver Z3 as a child process, for [sync.Prove].
package z3

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os/exec"
	"strings"
	stdsync "sync"
	"time"

	"github.com/lockstep/lockstep/sync"
)

// ErrMissing is in the error that [Start] gives when there is no z3 on PATH.
var ErrMissing = errors.New("a proof needs the solver Z3, and there is no z3 on PATH; install it with " +
	"'apt install z3' or 'brew install z3', or from https://github.com/Z3Prover/z3/releases")

// maxAnswer is the most that one answer may take.
const maxAnswer = 16 << 20

// Start starts a solver. It is killed when ctx ends.
func Start(ctx context.Context) (sync.Solver, error) {
	path, err := exec.LookPath("z3")
	if errors.Is(err, exec.ErrDot) {
		return nil, fmt.Errorf("z3 is found only as %s, through a relative folder in PATH, and is not run from there; put that folder's full path in PATH", path)
	}
	if err != nil {
		return nil, ErrMissing
	}
	// The older simplex, with no relevancy filter, is mostly the faster on flows of counts.
	p := &process{cmd: exec.CommandContext(ctx, path, "-in", "-smt2", "smt.arith.solver=2", "smt.relevancy=0")}
	p.cmd.WaitDelay = 100 * time.Millisecond
	if p.in, err = p.cmd.StdinPipe(); err != nil {
		return nil, err
	}
	out, err := p.cmd.StdoutPipe()
	if err != nil {
		return nil, err
	}
	p.cmd.Stderr = p.cmd.Stdout // a warning is no answer, and must not pass unseen
	if err := p.cmd.Start(); err != nil {
		return nil, fmt.Errorf("cannot start %s: %w", path, err)
	}
	p.out = bufio.NewScanner(out)
	p.out.Buffer(nil, maxAnswer)
	p.stop = context.AfterFunc(ctx, func() { _ = out.Close() }) // a child of the solver may hold the pipe open
	p.end = stdsync.OnceValue(func() error {
		_ = p.cmd.Process.Kill() // it may have ended already
		return p.cmd.Wait()
	})
	return p, nil
}

type process struct {
	cmd   *exec.Cmd
	in    io.Writer
	out   *bufio.Scanner
	stop  func() bool
	end   func() error
	asked int
}

// Ask has the solver echo a mark after the commands, and reads up to it.
func (p *process) Ask(commands string) (string, error) {
	p.asked++
	mark := fmt.Sprint("answered-", p.asked)
	// The solver may print while it reads, so both go on at once. If it stops reading, that shows in its output.
	go func() { _, _ = fmt.Fprintf(p.in, "%s\n(echo %q)\n", commands, mark) }()
	var answer strings.Builder
	for answer.Len() < maxAnswer && p.out.Scan() {
		if strings.Trim(p.out.Text(), "\"\r") == mark {
			return answer.String(), nil
		}
		answer.WriteString(p.out.Text() + "\n")
	}
	return "", fmt.Errorf("z3 did not finish its answer (%w), after printing %.200q", cmp.Or(p.end(), io.EOF), answer.String())
}

func (p *process) Close() error {
	p.stop()
	_ = p.end() // it is killed, which is no failure
	return nil
}
