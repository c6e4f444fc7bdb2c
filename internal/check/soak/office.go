//go:build linux

package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"slices"
	"strings"
	"time"

	"github.com/go-ldap/ldap/v3"
	"golang.org/x/sync/errgroup"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/service"
)

const (
	team   = "cn=team,ou=groups," + suffix
	shared = "ou=shared," + suffix
	// patience outlasts any run of faults. The command repeats a request for so long, so each must end with a known outcome.
	patience = 2 * time.Minute
)

// office does an administrator's work with the command, under all the safeguards of "repnode init".
type office struct {
	group *group
	// people counts the finished rounds of work.
	people int
}

func personDN(n int) string { return fmt.Sprintf("uid=colleague%d,ou=people,%s", n, suffix) }

// step is a command line, without the program's name.
type step struct {
	far         bool
	line, input string
	// refusal is what the command must say as it fails, and output what it must say as it succeeds.
	refusal, output string
}

func (o *office) do(ctx context.Context, steps ...step) error {
	for _, s := range steps {
		var addresses []string
		for i, nodes := 0, o.group.withData(); i < len(nodes); i++ {
			addresses = append(addresses, nodes[(o.people+i)%len(nodes)].address())
		}
		if s.far {
			addresses = []string{o.group.far.address()}
		}
		said, err := o.run(ctx, s, addresses)
		if (err != nil) != (s.refusal != "") || !strings.Contains(string(said), s.refusal+s.output) {
			return errors.Join(fmt.Errorf("repnode %s: wanted %q, and got: %s", s.line, s.refusal+s.output, said), err)
		}
	}
	return nil
}

// run repeats a command that a witness at its cap has refused, which it does while a node with data is down.
func (o *office) run(ctx context.Context, s step, addresses []string) (said []byte, failure error) {
	err := persist(ctx, func() error {
		cmd := exec.CommandContext(ctx, currentProgram, strings.Fields(s.line)...)
		cmd.Dir, cmd.Stdin = o.group.dir, strings.NewReader(s.input)
		cmd.Env = append(os.Environ(), "REPNODE_SECRET_FILE=secret", "REPNODE_TIMEOUT="+patience.String(), "REPNODE_ADDR="+strings.Join(addresses, ","))
		if said, failure = cmd.CombinedOutput(); strings.Contains(string(said), "a witness has no room") {
			return failure
		}
		return nil
	})
	return said, cmp.Or(err, failure)
}

// persist repeats try until it succeeds or patience has run out.
func persist(ctx context.Context, try func() error) error {
	for giveUp := time.Now().Add(patience); ; time.Sleep(100 * time.Millisecond) {
		if err := try(); err == nil || ctx.Err() != nil || time.Now().After(giveUp) {
			return err
		}
	}
}

func (o *office) open(ctx context.Context) error {
	// The level rises a moment after the last upgrade.
	if err := persist(ctx, func() error { return o.do(ctx, step{line: "init"}) }); err != nil {
		return err
	}
	link := "link add other --merge --allow-cleartext --base " + shared + " --bind-dn cn=admin," + suffix + " --password-file password"
	near := link
	for _, h := range o.group.withData() {
		near += " --url " + h.ldapURL()
	}
	return o.do(ctx,
		step{line: "set nested-groups on"}, step{line: "set last-login on"},
		step{line: "group add team"}, step{line: "group add everybody team"},
		step{line: "apply -", input: "dn: " + shared + "\nobjectClass: organizationalUnit\n"},
		step{line: "apply -", far: true, input: "dn: " + suffix + "\nobjectClass: organization\n"},
		step{line: near, far: true}, step{line: "status --wait 2m", far: true},
		step{line: link + " --url " + o.group.far.ldapURL()}, step{line: "status --wait 2m"},
	)
}

// work does round after round. stop lets the current one finish.
func (o *office) work(ctx context.Context) (stop func() error) {
	working, cancel := context.WithCancel(ctx)
	var clerk errgroup.Group
	clerk.Go(func() error {
		for ; working.Err() == nil; o.people++ {
			if err := o.round(ctx, o.people); err != nil {
				return err
			}
		}
		return nil
	})
	return func() error {
		cancel()
		return clerk.Wait()
	}
}

// round adds a person, renames and deletes them, brings them back and logs them in. Then both clusters edit one entry at once.
func (o *office) round(ctx context.Context, n int) error {
	line := func(text string) string { return strings.ReplaceAll(text, "#", fmt.Sprint(n)) }
	if err := o.do(ctx,
		step{line: line("user add newcomer# --mail #@example.com --group team --password-file password")},
		step{line: line("user add twin# --mail #@example.com"), refusal: "mail must be unique"},
		step{line: line("user rename newcomer# colleague#")},
	); err != nil {
		return err
	}
	before := time.Now().Format(time.RFC3339Nano)
	if err := o.do(ctx,
		step{line: line("user delete colleague#")},
		step{line: line("search --linearizable --at " + before + " (uid=colleague#) memberOf"), output: "memberOf: cn=everybody"},
	); err != nil {
		return err
	}
	// An undo that loses its node does not repeat itself.
	if err := persist(ctx, func() error {
		failure := o.do(ctx, step{line: line("undelete colleague#")})
		if failure != nil && o.do(ctx, step{line: line("search --linearizable (uid=colleague#)"), output: personDN(n)}) == nil {
			return nil
		}
		return failure
	}); err != nil {
		return err
	}
	if o.logIn(n, "wrong") == nil {
		return fmt.Errorf("%s has logged in with a wrong password", personDN(n))
	}
	if err := persist(ctx, func() error { return o.logIn(n, password) }); err != nil {
		return err
	}
	var sites errgroup.Group
	for value, far := range map[string]bool{line("near #"): false, line("far #"): true} {
		sites.Go(func() error {
			return o.do(ctx, step{line: "apply -", far: far, input: "dn: " + shared + "\nchangetype: modify\nadd: description\ndescription: " + value + "\n"})
		})
	}
	return sites.Wait()
}

func (o *office) logIn(n int, password string) error {
	nodes := o.group.withData()
	conn, err := ldap.DialURL(nodes[n%len(nodes)].ldapURL(), ldap.DialWithDialer(&net.Dialer{Timeout: patience}))
	if err != nil {
		return err
	}
	conn.SetTimeout(patience)
	return errors.Join(conn.Bind(personDN(n), password), conn.Close())
}

// check compares the team and the shared entry with what the rounds have done.
func (o *office) check(ctx context.Context) error {
	var members, edits []string
	for n := range o.people {
		members, edits = append(members, personDN(n)), append(edits, fmt.Sprint("near ", n), fmt.Sprint("far ", n))
	}
	for _, h := range o.group.withData() {
		if err := o.holds(ctx, h, team, "member", members); err != nil {
			return err
		}
	}
	for _, h := range append(slices.Clone(o.group.withData()), o.group.far) {
		if err := persist(ctx, func() error { return o.holds(ctx, h, shared, "description", edits) }); err != nil {
			return err
		}
	}
	return nil
}

func (o *office) holds(ctx context.Context, h *machine, dn, attribute string, want []string) error {
	client, err := o.group.connect(ctx, time.Minute, h.address())
	if err != nil {
		return err
	}
	var got []string
	for entry, err := range client.Search(ctx, directory.Query{Base: dn, Scope: directory.ScopeBase}, service.Consistency{Linearizable: true}) {
		if err != nil {
			return fmt.Errorf("%s: %w", h.name, err)
		}
		got = entry.Values(attribute)
	}
	if err := sameValues(got, want); err != nil {
		return fmt.Errorf("%s: %s of %s: %w", h.name, attribute, dn, err)
	}
	return nil
}

func sameValues(got, want []string) error {
	for _, value := range want {
		if !slices.Contains(got, value) {
			return fmt.Errorf("%q is lost", value)
		}
	}
	if len(got) != len(want) {
		return fmt.Errorf("%d values are there, and %d were written", len(got), len(want))
	}
	return nil
}
