package console

import (
	"net/url"
	"strings"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/internal/service/appconfig"
	"github.com/repnode/repnode/internal/service/people"
)

// program is one whose settings the console can word.
type program struct{ ID, Name string }

func programs() []program {
	all := []program{{"", "Any other"}}
	for _, id := range appconfig.Programs() {
		all = append(all, program{id, programName(id)})
	}
	return all
}

func programName(id string) string {
	if id == "sssd" {
		return "SSSD"
	}
	return strings.ToUpper(id[:min(len(id), 1)]) + id[min(len(id), 1):]
}

type appsPage struct {
	Apps     []people.App
	Programs []program
}

// ProgramName returns how a program spells itself.
func (appsPage) ProgramName(id string) string { return programName(id) }

func (v *visit) showApps() error {
	if v.outcome.appPassword != "" {
		return v.showApp()
	}
	apps, err := v.book.AllApps(v.ctx)
	if err != nil {
		return err
	}
	return render(v, "apps", "apps", "Applications", appsPage{apps, programs()})
}

func (v *visit) addApp() (string, error) {
	a, cleartext := v.book.NewApp(v.form("name"), v.form("for")), people.NewPassword()
	// The settings come first, since not every program can take every name.
	if _, _, err := v.settingsOf(a, cleartext); err != nil {
		return "", err
	}
	if err := v.book.AddApp(v.ctx, a, cleartext); err != nil {
		return "", err
	}
	v.outcome.appPassword, v.r.URL.RawQuery = cleartext, url.Values{"dn": {a.DN}}.Encode()
	return "", nil
}

func (v *visit) settingsOf(a people.App, cleartext string) (text string, warnings []string, _ error) {
	status, err := v.server.Service.Status(v.ctx)
	if err != nil {
		return "", nil, err
	}
	site, warnings, err := v.book.Site(v.ctx, a, cleartext, status)
	if err != nil {
		return "", nil, err
	}
	if text, err = appconfig.Render(a.Program, site); err != nil {
		return "", nil, directory.ErrUnwilling.Errorf("%v", err)
	}
	return text, warnings, nil
}

type appPage struct {
	people.App
	Password, Settings string
	Warnings           []string
	Programs           []program
}

func (v *visit) showApp() error {
	a, err := v.book.App(v.ctx, v.dn())
	if err != nil {
		return err
	}
	if v.r.URL.Query().Has("for") {
		a.Program = v.query("for")
	}
	page := appPage{App: a, Password: v.outcome.appPassword, Programs: programs()}
	if page.Settings, page.Warnings, err = v.settingsOf(a, page.Password); err != nil {
		return err
	}
	return render(v, "app", "apps", a.Name, page)
}

func (v *visit) renewAppPassword() (string, error) {
	a, err := v.book.App(v.ctx, v.dn())
	if err != nil {
		return "", err
	}
	cleartext := people.NewPassword()
	if _, err = v.setPassword(a.DN, "", cleartext); err == nil {
		v.outcome.appPassword = cleartext
	}
	return "", err
}
