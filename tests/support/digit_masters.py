"""DIGIT master data with one of each oddity."""

from tests.support.digit import ms

ODD = 'Stall & "Cart"/fee'


def period(code, start, end):
    return {"service": "WS", "code": code, "fromDate": ms(start), "toDate": ms(end)}


def document(kind, required=True):
    return {"documentType": kind, "demandRevisionBasis": ["OTHERS"], "required": required}


MASTERS = {
    "BusinessService": [
        {
            "code": "WS",
            "businessService": "Taps",
            "isBillAmendmentEnabled": "true",
            "partPaymentAllowed": True,
            "minAmountPayable": 10.5,
            "collectionModesNotAllowed": ["CHEQUE", "SHELLS"],
        },
        {"code": "WS", "businessService": "Again"},
        {"code": f"{ODD} "},
        {"code": "GONE", "isActive": False},
        {"code": "BAD", "partPaymentAllowed": "perhaps"},
        7,
    ],
    "TaxHeadMaster": [
        {"service": "WS", "code": "WS_CHARGE", "name": "Water", "order": "2", "IsBillamend": True},
        {"service": "WS", "code": "WS_METER", "order": "1"},
        {"service": ODD, "code": ODD},
        {"service": "GONE", "code": "LOST"},
    ],
    "TaxPeriod": [
        period("Y26", "2026-03-31T23:59:59Z", "2027-04-01T00:00"),
        period("Y25", "2025-04-01T00:00", "2026-03-31T23:59:59Z"),
        period("INSIDE", "2025-06-01T00:00", "2025-06-30T23:59:59"),
        period("OVER", "2027-03-01T00:00", "2027-09-30T23:59:59"),
        period("LATE", "2027-10-02T00:00", "2028-03-31T23:59:59"),
        period("BACK", "2030-04-01T00:00", "2029-03-31T23:59:59"),
    ],
    "DemandRevisionBasis": [{"code": "OTHERS"}, {"code": "WHIM"}],
    "documentObj": [{"allowedDocs": [document("LETTER"), document("PHOTO", required=False)]}],
    "CancelCurrentBillReasons": [{"code": "WRONG_NAME", "active": True}],
}
