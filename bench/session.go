package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"slices"
	"strings"
	"syscall"

	"github.com/repnode/repnode/bench/internal/company"
	"github.com/repnode/repnode/bench/internal/lab"
	"github.com/repnode/repnode/bench/internal/report"
	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/ldif"
	"github.com/repnode/repnode/internal/cluster/secret"
	"github.com/repnode/repnode/internal/server/benchmark"
)

const (
	suffix  = company.Suffix
	people  = company.People
	adminDN = "cn=admin," + suffix
)

// scaffold is the entries that every directory has besides its people.
var scaffold = []directory.Change{
	directory.Add(suffix, directory.Attr("objectClass", "domain"), directory.Attr("dc", "example")),
	directory.Add(people, directory.Attr("objectClass", "organizationalUnit"), directory.Attr("ou", "people")),
}

// session is what all rows of a run share.
type session struct {
	options
	home *lab.Lab
	// secret and password are made up for the run, and are also in files of those names in home.
	secret, password string
	latest           *company.Company
}

func newSession(ctx context.Context, o options, home *lab.Lab) (*session, error) {
	s := &session{options: o, home: home, secret: secret.New(), password: secret.New()}
	err := errors.Join(os.WriteFile(home.Path("secret"), []byte(s.secret), 0o600), os.WriteFile(home.Path("password"), []byte(s.password), 0o600))
	if o.profile != "" {
		err = errors.Join(err, os.MkdirAll(o.profile, 0o755))
	}
	if err != nil {
		return nil, err
	}
	// Built in the main module and without cgo, repnode is what the packages hold.
	if err := runTool(ctx, nil, "env", "CGO_ENABLED=0", "go", "-C", "..", "build", "-o", home.Path("repnode"), "./cmd/repnode"); err != nil {
		return nil, fmt.Errorf("build repnode, from the folder above this one (run `go -C bench run .` in a checkout): %w", err)
	}
	return s, nil
}

// runTool runs a program to its end.
func runTool(ctx context.Context, stdout io.Writer, program string, args ...string) error {
	var complaints strings.Builder
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.Stdout, cmd.Stderr, cmd.Env = stdout, &complaints, plainEnvironment()
	lab.Tie(cmd)
	if err := cmd.Run(); err != nil {
		return fmt.Errorf("%s: %w: %s", cmd, err, complaints.String())
	}
	return nil
}

// plainEnvironment leaves out the user's own repnode settings, which would change what is measured.
func plainEnvironment() []string {
	return slices.DeleteFunc(os.Environ(), func(variable string) bool { return strings.HasPrefix(variable, "REPNODE_") })
}

// ldif returns a file of the first n people, with or without the scaffold before them.
func (s *session) ldif(n int, withScaffold bool) (string, error) {
	return s.file(fmt.Sprint(n), withScaffold, func(w io.Writer) error {
		return writeAdds(w, n, func(i int) directory.Change { return benchmark.Person(people, uint32(i)) })
	})
}

func writeAdds(w io.Writer, n int, add func(i int) directory.Change) (err error) {
	out := ldif.NewWriter(w)
	for i := 0; i < n && err == nil; i++ {
		change := add(i)
		err = out.WriteEntry(directory.Entry{DN: change.DN, Attributes: change.Attributes})
	}
	return errors.Join(err, out.Flush())
}

// file returns the LDIF file with a name, which fill writes on first use.
func (s *session) file(name string, withScaffold bool, fill func(io.Writer) error) (string, error) {
	path := s.home.Path(fmt.Sprintf("%s-%t.ldif", name, withScaffold))
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if errors.Is(err, os.ErrExist) {
		return path, nil
	} else if err != nil {
		return "", err
	}
	buffer := bufio.NewWriterSize(file, 1<<20)
	if withScaffold {
		err = errors.Join(writeAdds(buffer, len(scaffold), func(i int) directory.Change { return scaffold[i] }), buffer.WriteByte('\n'))
	}
	return path, errors.Join(err, fill(buffer), buffer.Flush(), file.Sync(), file.Close())
}

// trial is one side of one round.
type trial struct {
	*session
	// lab ends with the trial.
	lab *lab.Lab
	// label names its profiles.
	label string
	kept  *kept
}

// kept holds loaded groups for rows that only read, from round to round and row to row.
type kept struct {
	lab     *lab.Lab
	repnode map[int]*repnodeGroup
	site    *repnodeGroup
	slapd   *slapdGroup
}

// lasting returns the trial with a lab that outlives it.
func (t trial) lasting() trial {
	t.lab = t.kept.lab
	return t
}

// runRows prints each row as it finishes. A row that fails does not stop the others.
func (s *session) runRows(ctx context.Context, rows []row) (done []report.Row, failures error) {
	for len(rows) > 0 && ctx.Err() == nil {
		shared, err := lab.New(s.home.Path())
		if err != nil {
			return done, err
		}
		k := &kept{lab: shared, repnode: map[int]*repnodeGroup{}}
		for more := true; more && ctx.Err() == nil; rows = rows[1:] {
			r := rows[0]
			more = len(rows) > 1 && r.fixture != "" && r.fixture == rows[1].fixture
			if err := s.runRounds(ctx, &r, k); errors.Is(err, errNoSlapd) {
				r.Skipped = err.Error()
			} else if err != nil {
				r.Failed, failures = err.Error(), errors.Join(failures, fmt.Errorf("%s failed", r.Name))
			}
			if ctx.Err() == nil {
				fmt.Println(r.Row)
			}
			done = append(done, r.Row)
		}
		failures = errors.Join(failures, shared.Close())
	}
	return done, failures
}

func (s *session) runRounds(ctx context.Context, r *row, k *kept) error {
	type turn struct {
		name    string
		measure func(trial) error
	}
	turnOf := func(name string, measure side, samples *report.Samples) turn {
		return turn{name, func(t trial) error {
			sample, err := measure(ctx, t)
			*samples = append(*samples, sample)
			return err
		}}
	}
	turns := []turn{turnOf("ours", r.ours, &r.Ours)}
	if r.theirs != nil {
		turns = append(turns, turnOf("beside", r.theirs, &r.Theirs))
	} else if r.both != nil {
		turns[0] = turn{"both", func(t trial) error {
			ours, theirs, err := r.both(ctx, t)
			r.Ours, r.Theirs = append(r.Ours, ours), append(r.Theirs, theirs)
			return err
		}}
	}
	for round := 1; round == 1 || (round <= s.rounds && !r.once); round++ {
		// The sides take turns to go first. The peer begins, so that a missing one wastes no time.
		slices.Reverse(turns)
		for _, turn := range turns {
			fresh, err := lab.New(s.home.Path())
			if err != nil {
				return err
			}
			// What one side left for the kernel to write must not slow the other's syncs.
			syscall.Sync()
			err = turn.measure(trial{session: s, lab: fresh, label: fmt.Sprintf("%s.%s.%d", r.Name, turn.name, round), kept: k})
			if err = errors.Join(err, fresh.Close()); err != nil {
				r.Ours, r.Theirs = nil, nil
				return fmt.Errorf("%s, round %d: %w", turn.name, round, err)
			}
		}
	}
	return nil
}
