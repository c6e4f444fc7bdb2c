package main

import (
	"os"
	"os/user"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/repnode/repnode/internal/check/grouptest"
)

var sizes = map[string]struct {
	want  size
	warns bool
}{
	"64KiB": {64 << 10, false}, " 1 gib ": {1 << 30, false}, "1.5G": {15e8, false}, "1,5G": {15e8, false}, "0,500G": {5e8, false}, ",5G": {5e8, false},
	"1,000,000": {1e6, false}, "1.000.000": {1e6, false}, "1 000\u00a0000": {1e6, false}, "1'000 MB": {1e9, false}, "100,000": {1e5, false},
	"1,000.5k": {1000500, false}, "1.000,5k": {1000500, false}, "100B": {100, false},
	"1,500M": {15e8, true}, "1.500M": {15e5, true}, "1,00,000k": {1e8, true}, "0,5": {5, true}, "100": {100, true},
	"": {}, "0": {}, "G": {}, "-1G": {}, "1.2.3G": {}, "1 5G": {}, "5 parsecs": {}, "2EiB": {},
}

func TestSizesAsPeopleWriteThem(t *testing.T) {
	for text, c := range sizes {
		if got, warning := parseSize(text); got != c.want || (warning != "") != c.warns {
			t.Errorf("%q is %d, with the warning %q; want %+v", text, got, warning, c)
		}
	}
}

func FuzzSize(f *testing.F) {
	for text := range sizes {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		got, _ := parseSize(text)
		if released := bytesOf(text); got < 0 || released > 0 && (got == 0 || got != released && !strings.Contains(text, ",")) {
			t.Errorf("%q is %d, and was %d in the first release", text, got, released)
		}
	})
}

const day, noDuration = 24 * time.Hour, -1

var durations = map[string]time.Duration{
	"0": 0, "500ms": time.Second / 2, "7d": 7 * day, "2W": 14 * day, "1w1d12h": 8*day + day/2, "1.5d": 3 * day / 2, "1,5h": 90 * time.Minute,
	"7 days": 7 * day, " 1 hour 30 min ": 90 * time.Minute, "10S": 10 * time.Second,
	"": noDuration, "7": noDuration, "d": noDuration, "-1h": noDuration, "1d-2h": noDuration, "1d2": noDuration, "1M": noDuration, "1y": noDuration,
	"1,000ms": noDuration, "106752d": noDuration, "106751d 24h": noDuration,
}

func TestDurationsAsPeopleWriteThem(t *testing.T) {
	for text, want := range durations {
		if got, valid := parseDuration(text); valid != (want != noDuration) || got != max(want, 0) {
			t.Errorf("%q is %v, %v; want %v", text, got, valid, want)
		}
	}
}

func FuzzDuration(f *testing.F) {
	for text := range durations {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		got, valid := parseDuration(text)
		if released, err := time.ParseDuration(text); got < 0 || err == nil && released >= 0 && (!valid || got != released) {
			t.Errorf("%q is %v, %v, and was %v in the first release", text, got, valid, released)
		}
	})
}

func TestEveryFlagTakesWhatPeopleType(t *testing.T) {
	t.Chdir(t.TempDir())
	t.Setenv("HOME", "/home/ada")
	walk(newRoot(), func(cmd *cobra.Command) {
		cmd.LocalFlags().VisitAll(func(flag *pflag.Flag) {
			takes := func(typed, want string) {
				if err := flag.Value.Set(typed); err != nil || !strings.Contains(flag.Value.String(), want) {
					t.Errorf("%s --%s %s gives %s, %v; want %s", cmd.CommandPath(), flag.Name, typed, flag.Value, err, want)
				}
			}
			placeholder, usage := pflag.UnquoteUsage(flag)
			switch value := ownValue(flag).(type) {
			case *choice:
				for _, word := range value.words {
					takes(strings.ToUpper(word), word)
				}
			case *span:
				takes("1w", "168h")
			default:
				switch kind := value.Type(); {
				case kind == "duration", placeholder == "string":
					t.Errorf("%s --%s needs the type span, or a `PLACEHOLDER` in its help", cmd.CommandPath(), flag.Name)
				case kind == "bool":
					takes("Yes", "true")
					takes("off", "false")
				case pathPlaceholder.MatchString(usage), strings.HasSuffix(flag.Name, "file"), strings.HasSuffix(flag.Name, "dir"):
					takes("~/x", "/home/ada/x")
				}
			}
		})
	})
}

func TestHomeFolders(t *testing.T) {
	t.Chdir(t.TempDir())
	t.Setenv("HOME", "/home/ada")
	check := func(path, want string, warns bool) {
		t.Helper()
		if got, warning := expandHome(path); got != want || (warning != "") != warns {
			t.Errorf("%q is %q, with the warning %q; want %q", path, got, warning, want)
		}
	}
	check("~", "/home/ada", false)
	check("${HOME}/x", "/home/ada/x", false)
	for _, plain := range []string{"", "-", "./~/x", "a/~", "~$people.ldif"} {
		check(plain, plain, false)
	}
	check("$STATE/x", "$STATE/x", true)
	check("~no-such-user/x", "~no-such-user/x", true)
	if root, err := user.Lookup("root"); err == nil {
		check("~root/x", root.HomeDir+"/x", false)
	}
	grouptest.Must(t, os.Mkdir("~", 0o700))
	check("~/x", "~/x", true)
}

func TestArgumentsAreReadByTheirPlaceholders(t *testing.T) {
	t.Chdir(t.TempDir())
	t.Setenv("HOME", "/h")
	for _, c := range [][3]string{
		{"load FILE...", "~/a ~/b", "/h/a /h/b"},
		{"add --as DN|anonymous [--key FILE] NAME [FILE|-]", "~/a ~/b", "~/a /h/b"},
		{"add ATTRIBUTE...", "cn, sn,mail", "cn sn mail"},
		{"search [FILTER [ATTR…]]", "(a=B) cn,sn", "(a=B) cn,sn"},
		{"x on|off|members-only", "TRUE Members_Only none maybe", "on members-only off maybe"},
		{"x DURATION|off", "No never", "off never"},
		{"x DN|per-account|none", "NONE disabled", "none disabled"},
	} {
		if got := readArguments(&cobra.Command{Use: c[0]}, strings.Fields(c[1])); !slices.Equal(got, strings.Fields(c[2])) {
			t.Errorf("%s: %s is read as %q, want %s", c[0], c[1], got, c[2])
		}
	}
}

func TestIntegersWithALeadingZero(t *testing.T) {
	for typed, want := range map[string]string{"001": "001", "009": "9", "010": "010", "0x10": "0x10"} {
		if got, warning := readInteger(typed); got != want || (warning != "") != (typed == "010") {
			t.Errorf("%q is %q, with the warning %q", typed, got, warning)
		}
	}
}
