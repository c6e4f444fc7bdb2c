package people

import (
	"context"
	"io"
	"slices"
	"strings"

	"github.com/repnode/repnode/internal/service/people/sheet"
	"github.com/repnode/repnode/internal/store/catalog"
)

// exported are the columns of an export, with headings that an import knows.
var exported = []string{
	catalog.UID, "cn", "givenName", "sn", "mail", "title", "departmentNumber", "employeeNumber", "telephoneNumber", "mobile",
	uidNumber, gidNumber, "homeDirectory", "loginShell", SSHKey,
}

// Export writes all people as a sheet that an import reads back. It has no passwords.
func (b *Book) Export(ctx context.Context, w io.Writer) error {
	groups, err := b.groupsByMember(ctx)
	if err != nil {
		return err
	}
	entries, _, err := b.search(ctx, KindPerson, "", 0, nil, slices.Concat(exported, stateAttributes))
	if err != nil {
		return err
	}
	rows := [][]string{append(slices.Clone(exported), fieldGroups, fieldDisabled)}
	for _, e := range entries {
		p, err := b.personOf(ctx, e)
		if err != nil {
			return err
		}
		row := []string{p.UID}
		for _, attribute := range exported[1:] {
			row = append(row, strings.Join(e.Values(attribute), "\n"))
		}
		own := slices.Concat(groups[b.normal(e.DN)], groups[p.UID])
		slices.Sort(own)
		separator := "; "
		if strings.Contains(strings.Join(own, ""), ";") {
			separator = "\n"
		}
		rows = append(rows, append(row, strings.Join(slices.Compact(own), separator), map[bool]string{true: "yes", false: "no"}[p.State == Disabled]))
	}
	return sheet.Write(w, rows)
}

// groupsByMember returns the names of the groups that list each normalised DN and each uid. A name that several groups have is a DN.
func (b *Book) groupsByMember(ctx context.Context) (map[string][]string, error) {
	groups, _, err := b.FindGroups(ctx, "", 0)
	namesakes, byMember := map[string]int{}, map[string][]string{}
	for _, g := range groups {
		namesakes[strings.ToLower(g.Name)]++
	}
	for _, g := range groups {
		if namesakes[strings.ToLower(g.Name)] > 1 {
			g.Name = g.DN
		}
		var members []Member
		if g.Listing != "" && err == nil {
			members, err = b.Members(ctx, g)
		}
		for _, m := range members {
			if !m.ByUID {
				m.Value = b.normal(m.Value)
			}
			byMember[m.Value] = append(byMember[m.Value], g.Name)
		}
	}
	return byMember, err
}
