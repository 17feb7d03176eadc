"""IP protocols, by number and by name."""

import re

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
_OTHER_SPELLINGS = {"ICMP6": 58, "ICMPV6": 58, "IP-IN-IP": 4, "OSPFIGP": 89}
_NUMBERS = {name: number for number, name in _NAMES.items()} | _OTHER_SPELLINGS


def identify(protocol: str | int) -> tuple[int | None, str]:
    """The number, if there is one, and the label, which is the same whichever tool wrote the log."""
    name = str(protocol).upper()
    digits = re.fullmatch(r"(\d{1,9})([.,]0+)?", name)  # 6.0, in a log that went through pandas or a spreadsheet
    number = int(digits[1]) if digits else _NUMBERS.get(name)
    return number, name if number is None else _NAMES.get(number, str(number))
