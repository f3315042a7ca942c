# shellcheck shell=bash
# Bash completion for ringwayctl. The daemon knows the words.
_ringwayctl() {
    local current=${COMP_WORDS[COMP_CWORD]} socket=() line='' i

    case ${COMP_WORDS[COMP_CWORD - 1]} in
    -s | --socket | -w | --write)
        mapfile -t COMPREPLY < <(compgen -f -- "$current")
        return
        ;;
    esac
    if [[ $current == -* ]]; then
        mapfile -t COMPREPLY < <(compgen -W '--socket --json --write --help --version' -- "$current")
        return
    fi
    for ((i = 1; i < COMP_CWORD; i++)); do
        case ${COMP_WORDS[i]} in
        -s | --socket) socket=(-s "${COMP_WORDS[++i]}") ;;
        -w | --write) ((++i)) ;;
        -*) ;;
        *) line+="${COMP_WORDS[i]} " ;;
        esac
    done
    mapfile -t COMPREPLY < <("${COMP_WORDS[0]}" "${socket[@]}" --complete "$line$current")
}

complete -F _ringwayctl ringwayctl
