"""IP protocols, by number and by name."""

import re
import unicodedata
from collections.abc import Mapping

from ..model.column_names import key
from ..values.numbers import means_missing

# IANA's keywords for the numbers from 0, in upper case. A dash stands for a number that has none.
_KEYWORDS = """
HOPOPT ICMP IGMP GGP IPV4 ST TCP CBT EGP IGP BBN-RCC-MON NVP-II PUP ARGUS EMCON XNET CHAOS UDP MUX DCN-MEAS
HMP PRM XNS-IDP TRUNK-1 TRUNK-2 LEAF-1 LEAF-2 RDP IRTP ISO-TP4 NETBLT MFE-NSP MERIT-INP DCCP 3PC IDPR XTP DDP
IDPR-CMTP TP++ IL IPV6 SDRP IPV6-ROUTE IPV6-FRAG IDRP RSVP GRE DSR BNA ESP AH I-NLSP SWIPE NARP MOBILE TLSP SKIP
IPV6-ICMP IPV6-NONXT IPV6-OPTS - CFTP - SAT-EXPAK KRYPTOLAN RVD IPPC - SAT-MON VISA IPCV CPNX CPHB WSN PVP BR-SAT-MON
SUN-ND WB-MON WB-EXPAK ISO-IP VMTP SECURE-VMTP VINES IPTM NSFNET-IGP DGP TCF EIGRP OSPF SPRITE-RPC LARP MTP AX.25 IPIP
MICP SCC-SP ETHERIP ENCAP - GMTP IFMP PNNI PIM ARIS SCPS QNX A/N IPCOMP SNP COMPAQ-PEER IPX-IN-IP VRRP PGM - L2TP DDX
IATP STP SRP UTI SMP SM PTP ISIS FIRE CRTP CRUDP SSCOPMCE IPLT SPS PIPE SCTP FC RSVP-E2E-IGNORE MOBILITY-HEADER UDPLITE
MPLS-IN-IP MANET HIP SHIM6 WESP ROHC ETHERNET
"""
_NAMES = {number: name for number, name in enumerate(_KEYWORDS.split()) if name != "-"}


def _numbers(names: str) -> dict[str, int]:
    """From words like ICMP6=58, by the names' keys."""
    return {key(name): int(number) for name, number in (pair.split("=") for pair in names.split())}


_NUMBERS = {key(name): number for number, name in _NAMES.items()} | _numbers(
    "ICMP6=58 ICMPv6=58 ICMPv4=1 IP-in-IP=4 IPENCAP=4 OSPFIGP=89 TCP/IP=6 UDP/IP=17 TCP6=6 TCPv6=6 UDP6=17 UDPv6=17"
)
# Where these tools depart from IANA's keywords. nfdump's IPIP is not IANA's.
NFDUMP_NAMES = _numbers("""
IPIP=4 BBN=10 ENCOM=14 DCN=19 XNS=22 Trnk1=23 Trnk2=24 ISO-4=29 NETBK=30 MFESP=31 MEINP=32 Rte6=43 Frag6=44 MHRP=48
MOBIL=55 NOHE6=59 OPTS6=60 HOST=61 NET=63 SATNT=64 KLAN=65 FS=68 SATM=69 BSATM=76 WBEXP=79 SVMTP=82 TTP=84 NSIGP=85
S-RPC=90 OS=94 ETHIP=97 IPcmp=108 CpqPP=110 IPXIP=111 0hop=114 ISIS4=124 MHEAD=135 UDP-L=136 MPLS=137
""")
ARGUS_NAMES = _numbers("""
ip=0 ipnip=4 st2=5 bbn-rcc=10 nvp=11 dcn=19 sep=33 mhrp=48 ipv6-no=59 ttp=84 aes-sp3-d=96 pri-enc=99 ipx-n-ip=111
zero=114 sccopmce=128
""")


def identify(protocol: str | int, own_names: Mapping[str, int]) -> tuple[int | None, str | None]:
    """The number, if there is one, and the label, which is the same whichever tool or person wrote the log."""
    name = unicodedata.normalize("NFKC", str(protocol)).strip().rstrip(".,;").upper()
    if means_missing(name):
        return None, None
    # 6.0 in a log that went through pandas or a spreadsheet; "TCP (6)" or "6 (TCP)" from a person.
    digits = re.fullmatch(r"(?:.*\()?([0-9]{1,9})(?:[.,]0+)?(?:E\+?0+)?(?:\)| ?\(.*\))?", name)
    number = int(digits[1]) if digits else own_names.get(key(name), _NUMBERS.get(key(name)))
    return number, name if number is None else _NAMES.get(number, str(number))
