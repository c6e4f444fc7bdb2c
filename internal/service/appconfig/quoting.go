package appconfig

import (
	"fmt"
	"net/url"
	"strings"
	"text/template"
	"unicode"
	"unicode/utf8"

	"github.com/repnode/repnode/directory"
	"github.com/repnode/repnode/directory/filter"
)

// quoting is what the templates pass every name and password through.
var quoting = template.FuncMap{
	"dn":     dnWithout,
	"quote":  quote,
	"filter": filter.Escape,
	"shell":  func(s string) string { return "'" + strings.ReplaceAll(s, "'", `'\''`) + "'" },
	"apache": func(s string) string { return `"` + strings.NewReplacer(`\`, `\\`, `"`, `\"`).Replace(s) + `"` },
	"expr":   strings.NewReplacer(`\`, `\\`).Replace,
	"urlpath": func(s string) string {
		return strings.NewReplacer("%2C", ",", "%3D", "=", "+", "%20").Replace(url.QueryEscape(s))
	},
	"legible": func(s string) bool { return noControls(s) == "" && noOuterSpace(s) == "" },
	"join": func(separator string, nodes []node) string {
		urls := make([]string, len(nodes))
		for i, n := range nodes {
			urls[i] = n.String()
		}
		return strings.Join(urls, separator)
	},
}

// invisible holds for what ends a line in some format, or would not survive being pasted.
func invisible(r rune) bool {
	return unicode.IsControl(r) || strings.ContainsRune("\u2028\u2029\ufeff\ufffe\uffff", r)
}

// dnWithout spells a DN with hexadecimal escapes in place of the given characters and of invisible
// ones. It names the same entry, so no format has to refuse a DN.
func dnWithout(characters string, dn directory.DN) string {
	var b strings.Builder
	for _, r := range dn.String() {
		if !invisible(r) && !strings.ContainsRune(characters, r) {
			b.WriteRune(r)
			continue
		}
		for _, c := range []byte(string(r)) {
			fmt.Fprintf(&b, `\%02X`, c)
		}
	}
	return b.String()
}

// quote returns a string that JSON, YAML and TOML read alike. Grafana and Authelia look for
// variables in the file before they parse it, comments included, so it holds no $ and no {.
func quote(s string) string {
	var b strings.Builder
	for _, r := range s {
		switch {
		case r == '"' || r == '\\':
			b.WriteString(`\` + string(r))
		case r == '$' || r == '{' || invisible(r):
			fmt.Fprintf(&b, `\u%04x`, r)
		default:
			b.WriteRune(r)
		}
	}
	return `"` + b.String() + `"`
}

// A limit says why a password cannot be written, or returns "".
type limit func(password string) string

func because(breached bool, why string) string {
	if breached {
		return why
	}
	return ""
}

func onlyUTF8(password string) string { return because(!utf8.ValidString(password), "it is not UTF-8") }

func noControls(password string) string {
	return because(strings.ContainsFunc(password, invisible), "it holds a line break or another control character")
}

func noOuterSpace(password string) string {
	return because(strings.TrimSpace(password) != password, "the program drops a space at its start or end")
}

func noText(text, meaning string) limit {
	return func(password string) string {
		return because(strings.Contains(password, text), fmt.Sprintf("to the program %q %s", text, meaning))
	}
}

func noPrefix(prefix, meaning string) limit {
	return func(password string) string {
		return because(strings.HasPrefix(password, prefix), fmt.Sprintf("to the program %q at its start %s", prefix, meaning))
	}
}
