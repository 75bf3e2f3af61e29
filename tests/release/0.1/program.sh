#!/bin/sh
# Uses the commands, flags, JSON fields and exit statuses. It needs a daemon with the plugin in $UNILOG_DIR,
# `unilog` and `unilogd` on the PATH, and a working directory in which it may write.
set -u

fail() {
  echo "program.sh: $*" >&2
  exit 1
}

# exits STATUS COMMAND...: leaves the standard output in $output.
exits() {
  wanted=$1
  shift
  command=$*
  output=$("$@" 2>errors)
  status=$?
  [ "$status" = "$wanted" ] || fail "'$command' ended with $status, not $wanted: $output $(cat errors)"
}

# prints TEXT COMMAND...
prints() {
  text=$1
  shift
  exits 0 "$@"
  [ "$output" = "$text" ] || fail "'$command' printed '$output', not '$text'"
}

# has PATTERN...: each matches a line of the last output.
has() {
  for pattern; do
    printf '%s\n' "$output" | grep -Eq -- "$pattern" || fail "'$command' printed no $pattern: $output"
  done
}

# fields NAME:PATTERN...: the last output has these JSON fields.
fields() {
  for field; do has "[{,]\"${field%%:*}\":${field#*:}[,}]"; done
}

# offers FLAGS COMMAND...: for what needs a NATS server or much time.
offers() {
  flags=$1
  shift
  exits 0 "$@" --help
  for flag in $flags; do has "$flag([ ,]|\$)"; done
}

n='[0-9]+'

exits 0 unilogd --version
has "^unilogd $n\.$n\.$n"
exits 0 unilog ping --wait 30
has "^unilogd $n\.$n\.$n serves "
exits 1 unilogd --dir "$UNILOG_DIR" --log-level error
exits 2 unilogd --no-such-flag
exits 1 unilog --dir nowhere ping
exits 2 unilog no-such-command
exits 2 unilog create incomplete

prints '' unilog create kv --type kv --log-size 2M --max-clients 5 --mode 0640 --durability sync --retain 3MiB
exits 1 unilog create kv --type kv --log-size 1M
exits 2 unilog create odd --type kv --durability sometimes
for type in counter queue stack set consensus lease ratelimit orchard; do
  exits 0 unilog create "$type" --type "$type" --log-size 1mb
done

prints null unilog call kv put ada 42
prints 40 unilog call --timeout 60 kv incr ada -2
prints '"40"' unilog call kv get ada --dir "$UNILOG_DIR"
prints null unilog call --json kv put '"bytes"' '{"base64":"/wA="}'
cat >calls <<'END'
get bytes

put 'two words' $'tab\there'
get "two words"
putex brief x 86400000
cas ada 40 41
del ada
keys b 1
size
END
prints '{"base64":"/wA="}
null
"tab\there"
null
true
true
["brief"]
3' unilog call kv - <calls
exits 1 unilog call kv incr bytes
exits 1 unilog call missing get ada
exits 2 unilog call kv no-such-method
prints -3 unilog call counter add -3
for type in queue stack; do
  prints null unilog call "$type" push a
  prints '"a"' unilog call "$type" pop
  prints null unilog call "$type" pop
done
prints true unilog call set add a
prints '"a"' unilog call set take
prints '"a"' unilog call consensus propose k a
prints 1 unilog call lease acquire door ada 86400000
exits 0 unilog call lease holder door
has "^\[\"ada\",1,$n\]$"
prints '[true,1,0]' unilog call ratelimit acquire k 1 86400000 2 3
prints '[true,4,0]' unilog call ratelimit acquire other 5 86400000
prints 2 unilog call orchard plant pear 2

prints 'the checkpoint of counter holds 1 entries' unilog checkpoint counter
prints 4 unilog call counter add 7
prints '0  client 0  add -3
1  client 0  add 7' unilog dump counter
exits 0 unilog dump kv --from 1 --json
fields position:1 client:0 'method:"incr"' 'args:\["ada",-2\]' "time:$n" "seed:$n"

exits 0 unilog stat kv --json
fields 'name:"kv"' 'type:"kv"' 'durability:"sync"' log_size:2097152 tail:8 clients:0 'status:"live"' \
  'error:(""|null)' "floor:$n" durable:8 checkpoint:0 'used:[0-9.e-]+' "history_bytes:$n" retain:3145728 \
  type_version:1 max_clients:5 max_invocation:132096 'mode:"0640"' 'segment:"unilog-[0-9a-f]+"' \
  "keeper_pid:$n" "announced:$n" "helped:$n" "passed:$n" full_waits:0 "reaped:$n"
exits 0 unilog stat counter
has '^type +counter$' '^tail +2$'
exits 0 unilog ls --json
has '^\['
fields 'name:"counter"' 'type:"counter"' 'durability:"memory"' log_size:1048576 tail:2 clients:0 'status:"live"'
exits 0 unilog ls
has '^NAME +TYPE +DURABILITY ' '^kv +kv +sync '

# A client that holds its slot until its input ends.
mkfifo requests responses
unilog call counter - <requests >responses &
exec 3>requests 4<responses
echo 'add 1' >&3
read -r response <&4
[ "$response" = 5 ] || fail "the client that stays printed '$response'"
exits 0 unilog clients counter --json
fields slot:0 "pid:$!" 'state:"idle"' lag:0
exits 1 unilog rm counter
exec 3>&- 4<&-
wait $! || fail 'the client that stays failed'

exits 0 unilog verify counter
has '^counter: ok'
exits 0 unilog backup counter file
exits 1 unilog backup counter file
exits 0 unilog backup counter file --force
exits 1 unilog restore file
exits 0 unilog restore file earlier --at 2 --durability async --log-size 2M --max-clients 3 --mode 0660 --retain 1M
prints 4 unilog call earlier get
exits 0 unilog stat --json earlier
fields 'durability:"async"' log_size:2097152 max_clients:3 'mode:"0660"' retain:1048576
exits 0 unilog repair earlier
exits 0 unilog repair earlier --apply --force
prints 4 unilog call earlier get
prints '' unilog rm earlier
exits 1 unilog rm earlier --force

exits 0 unilog metrics
has '^unilog_daemon_up 1$' '^unilog_appends_total\{object="counter"\} 3$' \
  '^unilog_object_info\{object="kv",type="kv",durability="sync",status="live"[,}]'
for metric in object_up announced_appends_total helped_appends_total full_log_waits_total passed_clients_total \
  reaped_clients_total durable_entries checkpoint_entries floor_entries history_bytes log_size_bytes \
  log_used_ratio clients max_clients client_lag_max_entries; do
  has "^unilog_$metric\{object=\"kv\"\} [0-9]"
done
exits 0 unilog top --object counter --interval 0.1 --count 1
has 'OPS/S' '^counter '
exits 1 unilog --dir nowhere doctor --json
fields 'level:"problem"' 'check:"daemon"' 'finding:".+"' 'remedy:".+"'

cat >history <<'END'
{"client":1,"method":"put","args":["k","a"],"start":1,"end":2,"result":null}
END
prints linearizable unilog check --model kv --time-limit 60 history
echo '{"client":2,"method":"get","args":["k"],"start":3,"end":4,"result":null}' >>history
exits 1 unilog check --model kv - <history
has '^not linearizable$'
exits 2 unilog check --model kv no-such-file

offers '--plugin --group --nats --nats-node --nats-prefix --nats-replicas --nats-cpu --nats-creds
  --nats-token-file --nats-user --nats-password-file --nats-ca --nats-cert --nats-key' unilogd
offers --follow unilog dump
for job in verify upgrade repair; do offers --plugin unilog "$job"; done
for order in ship promote detach; do offers --force unilog "$order"; done
offers --discard unilog follow
offers '--type --clients --remote --seconds --kills --pauses --seed --history --time-limit --plant' unilog stress

echo passed
