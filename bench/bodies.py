"""The requests and responses of the `paths` benchmark. All the people in them are made up."""

import json
import uuid

from world import Json

COMPLAINTS, ROWS_BYTES = 10, 10_000_000


def compact(value: object) -> str:
    return json.dumps(value, separators=(",", ":"))


def search(token: str) -> str:
    """As DIGIT's UI sends it."""
    user = {"id": 7, "uuid": _id(7), "userName": "clerk", "name": "A Clerk", "type": "EMPLOYEE", "tenantId": "big"}
    roles = [{"name": "Employee", "code": "EMPLOYEE", "tenantId": "big"}]
    return compact({"RequestInfo": {"apiId": "Rainmaker", "authToken": token, "userInfo": user | {"roles": roles}, "msgId": "1|en_IN"}})


def complaints(locality: str) -> str:
    """A page of PGR's search."""
    page = [{"service": _complaint(number, locality), "workflow": _workflow(number)} for number in range(COMPLAINTS)]
    info = {"apiId": "Rainmaker", "ver": None, "ts": None, "resMsgId": "uief87324", "msgId": "1|en_IN", "status": "successful"}
    return compact({"responseInfo": info, "ServiceWrappers": page, "complaintsResolved": 41, "averageResolutionTime": 3})


def rows(regions: list[str], size: int = ROWS_BYTES) -> str:
    """About `size` bytes of rows, which take their regions in turn."""

    def row(number: int) -> Json:
        what = {"id": 100_000 + number, "day": f"2026-10-{1 + number % 28:02}", "region": regions[number % len(regions)]}
        return what | {"product": f"Product {number % 97}", "customer": _id(number), "amount": number % 9973 / 4, "isPaid": number % 3 > 0}

    count = size // (len(compact(row(1001))) + 1)
    return compact({"rows": [row(number) for number in range(count)], "total": count})


def _id(number: int) -> str:
    return str(uuid.uuid5(uuid.NAMESPACE_OID, str(number)))


def _complaint(number: int, locality: str) -> Json:
    audit = {"createdBy": _id(number), "lastModifiedBy": _id(number), "createdTime": 1790000000000, "lastModifiedTime": 1790000000000}
    citizen = {"id": number, "uuid": _id(number), "userName": "0700000000", "name": "A Resident", "type": "CITIZEN", "emailId": None}
    citizen |= {"mobileNumber": "0700000000", "tenantId": "big", "active": True, "roles": [{"name": "Citizen", "code": "CITIZEN", "tenantId": "big"}]}
    address: Json = {"id": _id(-number), "tenantId": "big", "city": "Big", "landmark": "By the market", "pincode": "20400"}
    address |= dict.fromkeys(["doorNo", "plotNo", "district", "region", "state", "country", "buildingName", "street", "additionDetails"])
    address["locality"] = {"code": locality, **dict.fromkeys(["name", "label", "latitude", "longitude", "children", "materializedPath"])}
    address["geoLocation"] = {"latitude": -0.7813, "longitude": 35.3416, "additionalDetails": None}
    case: Json = {"id": _id(1000 + number), "tenantId": "big", "serviceCode": "StreetLightNotWorking", "serviceRequestId": f"PGR-2026-{number:06}"}
    case |= {"description": "The light by the market has been out for a week.", "accountId": _id(number), "rating": None, "active": True}
    return case | {"applicationStatus": "PENDINGFORASSIGNMENT", "source": "web", "citizen": citizen, "address": address, "auditDetails": audit}


def _workflow(number: int) -> Json:
    return {"action": "APPLY", "assignes": [_id(2000 + number)], "comments": None, "verificationDocuments": None}
