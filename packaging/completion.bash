# shellcheck shell=bash
# Completes unilog and unilogd from their own --help.

# Prints "WORD<tab>VALUE<tab>HELP" for each name in the section $1 of the help on standard input.
# Newer releases of CLI11 write headings in capitals, wrap the help, and align the long options.
_unilog_section() {
  awk -v section="$1:" '
    function flush(  n, i, names) {
      n = split(head[1], names, ",")
      for (i = 1; i <= n; i++) print names[i] "\t" head[2] "\t" help
      split("", head)
    }
    /^[^ ]/ { flush(); inside = tolower($0) == tolower(section); next }
    !inside || !match($0, /[^ ]/) { next }
    RSTART > 30 { help = help (help == "" ? "" : " ") substr($0, RSTART); next }
    {
      flush()
      help = substr($0, RSTART)
      if (help ~ /^-., /) sub(/, +/, ",", help)
      split(match(help, /  /) ? substr(help, 1, RSTART - 1) : help, head, " ")
      help = RSTART ? substr(help, RSTART) : ""
      sub(/^ +/, "", help)
    }
    END { flush() }'
}

# Prints the values of an option or argument, given its row from _unilog_section; or fails if they are files.
_unilog_values() {
  local row=$1
  shift
  case $row in
    NAME$'\t'* | --object$'\t'*) "$@" ls 2>/dev/null | awk 'NR > 1 { print $1 }' ;;
    COMMAND$'\t'*) "$@" --help | _unilog_section Subcommands | cut -f1 ;;
    --group$'\t'*) compgen -g ;;
    *:\{*) row=${row#*\{} && tr , ' ' <<<"${row%%\}*}" ;;
    *)
      # A help that starts like "a, b or c" lists the choices.
      local word='[a-z][a-z0-9_-]*'
      grep -oE "^$word(, $word)+( or $word)?" <<<"${row##*$'\t'}" | sed -E 's/,|\<or\>//g' | grep . ||
        [[ $row =~ $'\t'(N|NUMBER|SIZE)$'\t' ]]
      ;;
  esac
}

_unilog() {
  # Bash splits words at : @ and =, which names and options may hold.
  local words
  IFS=$' \t' read -r -a words <<<"${COMP_LINE:0:COMP_POINT}."
  local current=${words[-1]%.} program=("${words[0]/#\~/$HOME}") command=() arguments=() pending='' help word row
  help=$("${program[@]}" --help 2>/dev/null) || return

  for word in "${words[@]:1:${#words[@]}-2}"; do
    if [[ $word == --*=* ]]; then
      pending=${word%%=*} word=${word#*=}
    fi
    if [[ $pending ]]; then
      [[ $pending != --dir ]] || program=("${program[0]}" --dir "${word/#\~/$HOME}")
      pending=
    elif [[ $word == -?* ]]; then
      _unilog_section Options <<<"$help" | grep -q -- "^$word"$'\t[^\t]' && pending=$word
    elif [[ ${#command[@]} == 0 ]]; then
      command=("$word")
      help=$("${program[0]}" "$word" --help 2>/dev/null)
    else
      arguments+=("$word")
    fi
  done
  if [[ $current == --*=* ]]; then
    pending=${current%%=*} current=${current#*=}
  fi

  local choices=
  if [[ $pending ]]; then
    row=$(_unilog_section Options <<<"$help" | grep -m1 -- "^$pending"$'\t')
  elif [[ $current == -* ]]; then
    choices=$(_unilog_section Options <<<"$help" | cut -f1)
  elif [[ ${#command[@]} == 0 ]]; then
    choices=$(_unilog_section Subcommands <<<"$help" | cut -f1)
  elif [[ ${command[0]} == call && ${#arguments[@]} == 1 ]]; then
    # The refusal of a method that no type has lists those that this one has.
    choices=$("${program[@]}" call "${arguments[0]}" '' 2>&1 | sed -n 's/.*; it has: /, /p' | grep -oE ', \w+' | cut -c3-)
  else
    row=$(_unilog_section Positionals <<<"$help" | sed -n "$((${#arguments[@]} + 1))p")
  fi
  if [[ ${row-} ]] && ! choices=$(_unilog_values "$row" "${program[@]}"); then
    compopt -o default 2>/dev/null
  fi

  local typed=${current%"${current##*:}"}
  [[ $current != *@* ]] || typed=${current%@"${current##*@}"}
  COMPREPLY=()
  for word in $choices; do
    [[ $word != "$current"* ]] || COMPREPLY+=("${word#"$typed"}")
  done
}

complete -F _unilog unilog unilogd
